const withoutBlocks = (text: string) => text.replace(/^ *```[\s\S]*?^ *```$|<!--[\s\S]*?-->/gm, "")

/** The anchors that GitHub gives a page's headings. */
export const anchorsIn = (text: string) => {
  const slugs = [...withoutBlocks(text).matchAll(/^#+ (.*)$/gm)].map(([, heading = ""]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-")
  )
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((it) => it === slug).length
    return earlier === 0 ? slug : `${slug}-${earlier}`
  })
}

/** The targets of a page's links and images, but for those on other sites. */
export const linksIn = (text: string) =>
  [
    ...withoutBlocks(text)
      .replace(/`[^`]*`/g, "")
      .matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: (\S+)/gm)
  ]
    .map(([, inline, reference]) => inline ?? reference ?? "")
    .filter((target) => !/^[a-z]+:/.test(target))

/** The paths in a page's code spans that start with one of these folders, and have no placeholder. */
export const pathsIn = (text: string, folders: ReadonlyArray<string>) =>
  [...withoutBlocks(text).matchAll(/`([^`]*)`/g)]
    .flatMap(([, code = ""]) => code.split(/\s/))
    .filter((word) => /^[a-z\d./-]+$/.test(word) && folders.some((folder) => word.startsWith(`${folder}/`)))
