import * as Effect from "effect/Effect"
import { command, type Redis } from "./connection.ts"

/** Warns if Redis may delete records when it is full. INFO is allowed on hosted servers that hide CONFIG. */
export const warnOfEviction = (redis: Redis): Effect.Effect<void> =>
  command(redis, () => redis.info("memory")).pipe(
    Effect.flatMap((info) => {
      const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1] ?? "noeviction"
      // The volatile policies take only keys that expire, and records do not.
      if (!policy.startsWith("allkeys-")) return Effect.void
      return Effect.logWarning(
        `Redis's maxmemory-policy is ${policy}, so a full Redis may delete records. Set it to noeviction`
      )
    }),
    Effect.ignore
  )
