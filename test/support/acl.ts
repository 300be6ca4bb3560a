import { readPage } from "../docs/examples.ts"

/** The ACL rules in these rows of the manual's table, for one queue. */
export const documentedRules = (queue: string, ...rows: Array<string>) =>
  rows.flatMap((row) => {
    const rules = new RegExp(`^\\| ${row} \\| \`(.*)\` \\|$`, "m").exec(readPage("docs/redis.md"))?.[1]
    if (rules === undefined) throw new Error(`docs/redis.md has no ACL row "${row}"`)
    return rules.replaceAll("\\|", "|").replaceAll("NAME", queue).split(" ")
  })
