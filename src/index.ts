export * as Handler from "./handler/public.ts"
export * as Tx from "./handler/tx.ts"
export * as Payload from "./payload/payload.ts"
