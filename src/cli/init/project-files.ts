import type { Design } from "./design.ts"

/** The records of a project that has no sample of its own. */
export const visitsSample: string = `{"page":"/","at":"2026-01-01T09:00:00Z"}
{"page":"/pricing","at":"2026-01-01T09:00:12.5Z"}
{"page":"/docs","at":"2026-01-01T10:01:30+01:00"}
`

export const gitignore: string = "node_modules/\n.millrace/\n"

export const npmrc: string = `# Millrace comes from a folder. Copy it in: a link would load a second effect from that folder's node_modules.
install-links=true
`

/** "Preserve" reads imports as Millrace's loader does, whatever the `type` of the package.json. */
export const tsconfig: string = `{
  "compilerOptions": {
    "target": "ES2023",
    "module": "Preserve",
    "types": ["node"],
    "strict": true,
    "allowImportingTsExtensions": true,
    "skipLibCheck": true,
    "noEmit": true
  },
  "include": ["handlers"]
}
`

export const queueSection = (queue: string): string =>
  `[queues.${queue.includes(".") ? `"${queue}"` : queue}]\nhandler = "./handlers/${queue}"`

export const config = (queue: string): string => `${queueSection(queue)}

# While no server is named, \`millrace dev\` runs its own, and keeps their data in .millrace/.
# To use yours, set REDIS_URL and DATABASE_URL, or name them here:
#
# [redis]
# url = "redis://localhost:6379"
#
# [postgresql]
# url = "postgresql://user:password@localhost:5432/database"
`

export const readme = (name: string, { queue, table }: Design, samplePath: string): string => `# ${name}

Millrace moves the records of the Redis queue \`${queue}\` into the PostgreSQL table \`${table}\`.

\`\`\`sh
npm install
npm test      # runs the handler against a private PostgreSQL
npm run dev   # runs it on private servers, prints the console's address, and reloads on each change
\`\`\`

Then, in another terminal:

\`\`\`sh
npx millrace push ${queue} ${samplePath}
\`\`\`

| Path | Holds |
|---|---|
| \`handlers/${queue}/index.ts\` | The table's model, the payload's schema, and what is done with each record |
| \`handlers/${queue}/migrations/\` | The SQL that creates and changes the table |
| \`millrace.toml\` | The queues, and your own servers if you name any |

## Adding a column

Leave \`npm run dev\` running.

1. In \`handlers/${queue}/index.ts\`, add \`comment: text()\` to the model, with \`text\` from \`drizzle-orm/pg-core\`, and
   \`comment: Schema.optional(Schema.String)\` to the payload. \`npm run typecheck\` checks that they agree.
2. Run \`npx millrace make-migration -d "Add comment" ${queue}\`. \`dev\` applies the migration that it writes.
3. Push a record that has a \`comment\`.

## In production

\`\`\`sh
npm ci --omit=dev
export REDIS_URL=redis://localhost DATABASE_URL=postgresql://user:password@localhost/database
npx millrace migratedb
npm start
\`\`\`

\`npx millrace --help\` lists the other commands.
`
