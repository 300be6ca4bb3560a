import { writeFile } from "node:fs/promises"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { startProgram } from "../../harness/program.ts"
import { attempt } from "../../src/embedded/error.ts"
import { makeGuardian } from "../../src/embedded/guardian.ts"
import { locatePsql } from "../../src/embedded/postgres-programs.ts"
import type { Contender } from "../contender.ts"
import { printedStartMs } from "./peer.ts"

/** The limit: `psql \copy` of the finished rows from a file, with no queue, no decoding and one commit. */
export const copy: Contender = {
  name: "psql \\copy",
  prepare: Effect.fnUntraced(function* ({ servers, workload, records }) {
    const program = yield* locatePsql
    const { scratch } = yield* makeGuardian("rows", "SIGTERM")
    const file = join(scratch, "rows.tsv")
    // Flushed now, so that the disk is not busy with it during the run.
    yield* attempt(`write ${file}`, () =>
      writeFile(file, `${[...workload.rows(records)].join("\n")}\n`, { flush: true })
    )

    const { host, port, user, password, database } = servers.postgresServer
    const args = (folder: string) => [
      ...["--no-psqlrc", "--no-password", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1"],
      `--dbname=postgresql://${user}@${host}:${port}/${database}?passfile=${encodeURIComponent(join(folder, "pgpass"))}`,
      "--command=SELECT 'started', extract(epoch FROM clock_timestamp()) * 1000",
      `--command=\\copy ${workload.table} (${workload.columns.join(", ")}) FROM '${file.replaceAll("'", "''")}'`
    ]
    const files = { pgpass: `*:*:*:*:${password}\n` }
    return Effect.flatMap(startProgram({ name: "psql", program, files, args }), printedStartMs)
  })
}
