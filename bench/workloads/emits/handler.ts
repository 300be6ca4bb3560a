import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"

/** A number emits that many bytes. A name fails, with itself in the message. */
export default Handler.make({
  payload: Payload.json(Schema.Union(Schema.Number, Schema.String)),
  process: (record) =>
    typeof record === "number"
      ? Tx.emit("emitted", Buffer.alloc(record, "x"))
      : Effect.fail(`unknown customer ${record}`)
})
