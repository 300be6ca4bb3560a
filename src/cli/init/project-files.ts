import type { Design } from "./design.ts"

/** The records of a project that has no sample of its own. */
export const visitsSample: string = `{"page":"/","at":"2026-01-01T09:00:00Z"}
{"page":"/pricing","at":"2026-01-01T09:00:12.5Z"}
{"page":"/docs","at":"2026-01-01T10:01:30+01:00"}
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

/** `name` has only what the name of a Docker image may have. */
export const readme = (
  name: string,
  { queue, table }: Design,
  samplePath: string,
  isVendored: boolean
): string => `# ${name}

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

Commit \`package-lock.json\`${isVendored ? " and `vendor/`, which holds Millrace itself" : ""}. Then, in any clone:

\`\`\`sh
export REDIS_URL=redis://redis.example.com DATABASE_URL=postgresql://user:password@db.example.com/database
docker build -t ${name} .
docker run --rm -e REDIS_URL -e DATABASE_URL ${name} migratedb
docker run -d -e REDIS_URL -e DATABASE_URL --stop-timeout 30 ${name}
\`\`\`

Without Docker, run \`npm ci --omit=dev\`, \`npx millrace migratedb\` and \`node_modules/.bin/millrace run\`.
\`node_modules/millrace/docs/reference/deployment.md\` covers Kubernetes, systemd and upgrading Millrace.

\`npx millrace --help\` lists the other commands.
`
