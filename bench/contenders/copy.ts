import { writeFile } from "node:fs/promises"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { startProgram } from "../../harness/program.ts"
import { attempt } from "../../src/embedded/error.ts"
import { makeGuardian } from "../../src/embedded/guardian.ts"
import { locatePsql } from "../../src/embedded/postgres-programs.ts"
import type { Contender } from "../contender.ts"
import type { AnyWorkload } from "../workload.ts"
import { printedStartMs } from "./peer.ts"

let latest: { readonly key: string; readonly rows: Buffer } | undefined

/** Kept for the next round, since making them takes as long as copying them. */
const finishedRows = (workload: AnyWorkload, records: number): Buffer => {
  const key = `${workload.name}:${records}`
  if (latest?.key !== key) latest = { key, rows: Buffer.from(`${[...workload.rows(records)].join("\n")}\n`) }
  return latest.rows
}

/** The limit: `psql \copy` of the finished rows from a file, with no queue, no decoding and one commit. */
export const copy: Contender = {
  name: "psql \\copy",
  prepare: Effect.fnUntraced(function* ({ servers, workload, records }) {
    const program = yield* locatePsql
    const { scratch } = yield* makeGuardian("rows", "SIGTERM")
    const file = join(scratch, "rows.tsv")
    // Flushed now, so that the disk is not busy with it during the run.
    yield* attempt(`write ${file}`, () => writeFile(file, finishedRows(workload, records), { flush: true }))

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
