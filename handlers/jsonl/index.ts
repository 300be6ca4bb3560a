import { bigserial, customType, pgTable } from "drizzle-orm/pg-core"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

/**
 * A jsonb column that takes JSON text, because a JavaScript value would round long numbers and turn `null` into NULL.
 * The driver parses jsonb as it reads, so select `value::text` to get every digit back.
 */
const jsonText = customType<{ data: string; driverData: unknown }>({
  dataType: () => "jsonb",
  fromDriver: (value) => JSON.stringify(value)
})

export const documents = pgTable("documents", {
  id: bigserial({ mode: "number" }).primaryKey(),
  value: jsonText().notNull()
})

const withoutBom = (text: string): string => (text.startsWith("\ufeff") ? text.slice(1) : text)

/** PostgreSQL would refuse invalid JSON too, but at the cost of a rollback and with a vaguer reason. */
const checkJson = (text: string): true | string => {
  try {
    JSON.parse(withoutBom(text))
    return true
  } catch (error) {
    if (text.trim() === "") return "the record is empty; expected JSON"
    return `invalid JSON: ${error instanceof Error ? error.message : error}`
  }
}

export default Handler.make({
  models: { documents },
  payload: Payload.text.pipe(Schema.filter(checkJson)),
  process: (text) => Tx.add(documents, { value: withoutBom(text) })
})
