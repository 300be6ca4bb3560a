import { Redis } from "ioredis"
import pg from "pg"

/** Plain clients that go straight to the servers, past the proxies. Both reconnect after a crash. */
export interface Clients {
  readonly postgres: pg.Pool
  readonly redis: Redis
  readonly close: () => Promise<void>
}

export const openClients = (postgresUrl: string, redisUrl: string): Clients => {
  const postgres = new pg.Pool({ connectionString: postgresUrl, max: 1 }).on("error", () => {})
  const redis = new Redis(redisUrl, { retryStrategy: () => 20, maxRetriesPerRequest: null }).on("error", () => {})
  const close = () => {
    redis.disconnect()
    return postgres.end()
  }
  return { postgres, redis, close }
}
