import { posix } from "node:path"
import * as Either from "effect/Either"
import { parseDocument } from "../../config/document.ts"
import { isTable } from "../../config/values.ts"
import { appendLines, type ProjectFile } from "./changes.ts"

const servers = `# While no server is named, \`millrace dev\` runs its own, and keeps their data in .millrace/.
# To use yours, set REDIS_URL and DATABASE_URL, or name them here:
#
# [redis]
# url = "redis://localhost:6379"
#
# [postgresql]
# url = "postgresql://user:password@localhost:5432/database"
`

/** The millrace.toml of a project with this queue. */
export const configFile = (queue: string): ProjectFile => {
  const folder = `handlers/${queue}`
  const section = [`[queues.${queue.includes(".") ? `"${queue}"` : queue}]`, `handler = "./${folder}"`]
  const runsHandler = (file: Buffer): boolean =>
    Either.match(parseDocument("millrace.toml", file), {
      onLeft: () => false,
      onRight: ({ table: { queues } }) => {
        const settings = isTable(queues) ? queues[queue] : undefined
        const handler = isTable(settings) ? posix.normalize(String(settings.handler)) : ""
        return [folder, `${folder}/`, `${folder}/index.ts`].includes(handler)
      }
    })
  return {
    content: `${section.join("\n")}\n\n${servers}`,
    // The parser refuses the longer file if the queue has another handler, or `queues` is an inline table.
    complete: (theirs) => [theirs, appendLines(theirs, section)].find(runsHandler),
    advice: [
      "millrace.toml is not valid, names this queue already, or has its queues in an inline table. Make it say:",
      ...section.map((line) => `  ${line}`)
    ]
  }
}
