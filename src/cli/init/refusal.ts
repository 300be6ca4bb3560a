import * as Data from "effect/Data"

/** `init` wrote nothing. The message names the cause and the fix. */
export class NotInitialized extends Data.TaggedError("NotInitialized")<{ readonly message: string }> {}
