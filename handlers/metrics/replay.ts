import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import { getTableName, inArray, type SQL } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Console from "effect/Console"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { type Handler, retryable, Tx, walkTable } from "millrace"
import { chunkSize } from "../endless/commands.ts"
import { aggregateEvents, type Declaration, ignoredEvents, singularEvents } from "./events.ts"
import { Unstorable } from "./faults.ts"
import { BadGVariant } from "./gvariant/layout.ts"
import { readGVariant } from "./gvariant/read.ts"
import { invalidAggregates, invalidSingulars, unknownAggregates, unknownSingulars } from "./model.ts"
import { type Routed, routeAggregate, routeSingular } from "./route.ts"
import { storeEvent } from "./store.ts"

class AggregatesLeft extends Data.TaggedError("AggregatesLeft")<{ readonly message: string }> {}

const aggregates = Options.boolean("aggregates").pipe(
  Options.withDescription("Also move aggregate events, which Azafea leaves where they are")
)

const replayInvalid = Command.make(
  "replay-invalid",
  { chunkSize, aggregates },
  Effect.fnUntraced(function* (flags) {
    yield* replay(invalidSingulars, singularAgain, flags.chunkSize)
    if (flags.aggregates) return yield* replay(invalidAggregates, aggregateAgain, flags.chunkSize)
    const left = yield* retryable(Tx.query((db) => db.$count(invalidAggregates)))
    if (left === 0) return
    const message = `Invalid aggregate events that were not replayed: ${left}. To replay them too, add --aggregates`
    return yield* new AggregatesLeft({ message })
  })
).pipe(Command.withDescription("Move the invalid events that can now be read, and delete the ignored ones"))

const replayUnknown = Command.make(
  "replay-unknown",
  { chunkSize, aggregates },
  Effect.fnUntraced(function* (flags) {
    const isKnown = (column: PgColumn, events: ReadonlyArray<Declaration>) =>
      inArray(column, [...ignoredEvents, ...events.map(([uuid]) => uuid)])
    yield* replay(unknownSingulars, singularAgain, flags.chunkSize, isKnown(unknownSingulars.event_id, singularEvents))
    const where = isKnown(unknownAggregates.event_id, flags.aggregates ? aggregateEvents : [])
    yield* replay(unknownAggregates, aggregateAgain, flags.chunkSize, where)
  })
).pipe(Command.withDescription("Move the unknown events that are now known, and delete the ignored ones"))

export const replayCommands: Handler.Commands = [replayInvalid, replayUnknown]

interface Kept {
  readonly id: number
  readonly event_id: string
  readonly channel_id: number | null
}

const singularAgain = ({ event_id, os_version, occured_at, payload_data }: typeof unknownSingulars.$inferSelect) =>
  routeSingular(event_id, { os_version, occured_at }, readGVariant("mv", payload_data), "invalid")

const aggregateAgain = ({ payload_data }: typeof unknownAggregates.$inferSelect) =>
  routeAggregate(readGVariant("(ayssumv)", payload_data), "invalid")

/** Routes a table's rows again, and moves those that now belong elsewhere. */
const replay = <Row extends Kept>(
  table: PgTable & { readonly $inferSelect: Row },
  route: (row: Row) => Routed | undefined,
  chunkSize: number,
  where?: SQL
) => {
  const name = getTableName(table)
  const move = Effect.fnUntraced(function* (row: Row) {
    try {
      const routed = ignoredEvents.has(row.event_id) ? undefined : route(row)
      if (routed?.table === name) return
      if (routed !== undefined) yield* storeEvent(routed, row.channel_id)
      yield* Tx.delete<PgTable>(table, { id: row.id })
    } catch (error) {
      if (!(error instanceof BadGVariant || error instanceof Unstorable)) throw error
      yield* Effect.logWarning(`Row ${row.id} of ${name} stays, as its payload_data is damaged: ${error.message}`)
    }
  })
  return walkTable(table, { chunkSize, where, label: name }, (rows) =>
    Effect.forEach(rows, move, { discard: true })
  ).pipe(Effect.flatMap((total) => Console.log(`Rows checked in ${name}: ${total}`)))
}
