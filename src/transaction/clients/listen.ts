import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type pg from "pg"
import { quoteName } from "../../model/value.ts"
import { toSqlError } from "../body.ts"

/**
 * A channel's notifications, over a connection of its own. It fails if that is lost, since some may then be missed.
 * `PgClient`'s own would dial with neither our password nor our TLS settings.
 */
export const listen = (Client: new () => pg.Client, channel: string): Stream.Stream<string, SqlError> =>
  Stream.asyncPush<string, SqlError>((emit) =>
    Effect.gen(function* () {
      const client = yield* Effect.acquireRelease(
        Effect.tryPromise({ try: () => new Client().connect(), catch: toSqlError }),
        (client) => Effect.promise(() => client.end()).pipe(Effect.interruptible, Effect.timeoutOption("1 second"))
      )
      client.on("error", (error) => emit.fail(toSqlError(error)))
      client.on("notification", ({ payload = "" }) => emit.single(payload))
      yield* Effect.tryPromise({ try: () => client.query(`LISTEN ${quoteName(channel)}`), catch: toSqlError })
    })
  )
