import * as Effect from "effect/Effect"
import type { Redis } from "./connection.ts"
import { command } from "./connection.ts"

/** Warns if Redis may delete keys when it is full. INFO is allowed on hosted servers that hide CONFIG. */
export const warnOfEviction = (redis: Redis): Effect.Effect<void> =>
  command(redis, () => redis.info("memory")).pipe(
    Effect.flatMap((info) => {
      const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1] ?? "noeviction"
      if (policy === "noeviction") return Effect.void
      return Effect.logWarning(
        `Redis's maxmemory-policy is ${policy}, so a full Redis may delete records. Set it to noeviction`
      )
    }),
    Effect.ignore
  )
