import * as Schema from "effect/Schema"

/** `port` is that of the trial's server, and `waitMs` how long it takes to answer. */
export const Question = Schema.Struct({ seq: Schema.Int, waitMs: Schema.Int, port: Schema.Int })
