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

/** Valid JSON can spell a NUL or a lone surrogate only with one of these. */
const suspectEscape = /\\u(0000|d[89a-f])/i

const refuseUnstorable = (key: string, value: unknown): unknown => {
  for (const text of typeof value === "string" ? [key, value] : [key]) {
    if (text.includes("\0")) throw new Error("jsonb cannot hold the character NUL (\\u0000)")
    if (!text.isWellFormed()) throw new Error("jsonb cannot hold a lone surrogate (half of a character)")
  }
  return value
}

/** PostgreSQL would refuse these records too, but at the cost of a rollback and with a vaguer reason. */
const checkJson = (text: string): true | string => {
  if (text.trim() === "") return "the record is empty; expected JSON"
  try {
    JSON.parse(withoutBom(text), suspectEscape.test(text) ? refuseUnstorable : undefined)
    return true
  } catch (error) {
    if (!(error instanceof Error)) throw error
    return error instanceof SyntaxError ? `invalid JSON: ${error.message}` : error.message
  }
}

export default Handler.make({
  models: { documents },
  payload: Payload.text.pipe(Schema.filter(checkJson)),
  process: (text) => Tx.add(documents, { value: withoutBom(text) })
})
