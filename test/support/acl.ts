import { readPage } from "../docs/examples.ts"

/** Gives the ACL rules in some rows of a page's table, for one queue. */
export const rulesOn =
  (page: string) =>
  (queue: string, ...rows: Array<string>) =>
    rows.flatMap((row) => {
      const rules = new RegExp(`^\\| ${row} \\| \`(.*)\` \\|$`, "m").exec(readPage(page))?.[1]
      if (rules === undefined) throw new Error(`${page} has no ACL row "${row}"`)
      return rules.replaceAll("\\|", "|").replaceAll("NAME", queue).split(" ")
    })

/** Those of the workers. */
export const documentedRules = rulesOn("docs/reference/redis.md")
