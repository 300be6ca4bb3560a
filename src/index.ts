export type { Transaction } from "./database/attempt.ts"
export { TooDeepInTransactions } from "./database/control.ts"
export { Database } from "./database/database.ts"
export { CannotRetryAnymore, type Conflict, isRetryable } from "./database/retry.ts"
export { ensureTransactionless, NotRetryable, retryable, TransactionAlreadyInProcess } from "./database/retryable.ts"
export { walkTable } from "./database/walk.ts"
export { CommandConfig } from "./handler/command-config.ts"
export { Delivery } from "./handler/delivery.ts"
/** Values that are computed on first use, once in each attempt at a record. */
export * as Lazy from "./handler/lazy.ts"
/** Says what to do with each record of a queue. */
export * as Handler from "./handler/public.ts"
/** Reads and writes in the current transaction, and says what is to follow its commit. */
export * as Tx from "./handler/tx.ts"
/** Migrations that are written in TypeScript. */
export * as Migration from "./migration/public.ts"
/** Schemas for a record's bytes, and for the values in it that JSON cannot hold exactly. */
export * as Payload from "./payload/payload.ts"
export type { StartError } from "./queue/mailbox.ts"
export { Processor, UnknownQueue } from "./queue/processor-service.ts"
export type { RedisError } from "./source/connection.ts"
export type { PauseResult } from "./source/pause.ts"
export type { QueueStatus } from "./source/status.ts"
