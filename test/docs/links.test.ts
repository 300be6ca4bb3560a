import { existsSync } from "node:fs"
import { join, posix } from "node:path"
import { expect, test } from "vitest"
import { pages, readPage, root } from "./examples.ts"
import { anchorsIn, linksIn, pathsIn } from "./links.ts"

const exists = (path: string) => existsSync(join(root, path))

const leadsSomewhere = (page: string, link: string) => {
  const [path, anchor] = link.split("#")
  const target = path ? posix.join(posix.dirname(page), path) : page
  return exists(target) && (anchor === undefined || anchorsIn(readPage(target)).includes(anchor))
}

/** On the other pages, such folders as `test/` and `handlers/` may be those of a user's project. */
const aboutTheCode = ["CONTRIBUTING.md", "docs/architecture.md", "docs/reference/compatibility.md"]
const ourFolders = (page: string) =>
  aboutTheCode.includes(page) ? ["src", "test", "migrations", "handlers", "bench", "chaos", "demo"] : ["src"]

test.for(pages)("every link, anchor and source path in %s exists", (page) => {
  const text = readPage(page)
  expect(linksIn(text).filter((link) => !leadsSomewhere(page, link))).toEqual([])
  expect(pathsIn(text, ourFolders(page)).filter((path) => !exists(path))).toEqual([])
})

const index = linksIn(readPage("README.md").split("\n## Docs\n")[1] ?? "")

test("the README's index lists every page once", () => {
  expect(index.toSorted()).toEqual(pages.filter((page) => page !== "README.md").toSorted())
})

test("each page of the guide ends by leading to the next in the README's index", () => {
  const guide = index.filter((page) => page.startsWith("docs/guide/"))
  const lastLinks = guide.slice(0, -1).map((page) => `docs/guide/${linksIn(readPage(page)).at(-1)}`)
  expect(lastLinks).toEqual(guide.slice(1))
})

test("links, anchors and paths are found in text, and not in code blocks", () => {
  const page = [
    "# A `b(c, d?)`",
    "## Same",
    "## Same",
    "[`x`](a.md#b) ![y](c.png) [z](https://example.com) `f[0](g)` `cat src/a.ts` `src/NAME.ts` `lib/b.ts`",
    "[ref]: d.md",
    "```sh\n# no [n](n.md) `src/no.ts`\n```"
  ].join("\n")
  expect(anchorsIn(page)).toEqual(["a-bc-d", "same", "same-1"])
  expect(linksIn(page)).toEqual(["a.md#b", "c.png", "d.md"])
  expect(pathsIn(page, ["src"])).toEqual(["src/a.ts"])
  expect(leadsSomewhere("docs/azafea.md", "../README.md#millrace")).toBe(true)
  expect(leadsSomewhere("docs/azafea.md", "../README.md#no-such-heading")).toBe(false)
  expect(leadsSomewhere("docs/azafea.md", "README.md")).toBe(false)
})
