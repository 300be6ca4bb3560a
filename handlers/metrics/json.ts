import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import { InvalidEvent, Unstorable } from "./faults.ts"
import type { Value } from "./gvariant/value.ts"

/** The JSON that Azafea stores for a value, which is what Python makes of it. */
export const toJson = (value: Value): unknown => {
  const { code, text } = value.type
  if (code === "d") return doubleToJson(value.number)
  if (code === "{") throw new InvalidEvent(`it holds a ${text} outside a dictionary`)
  if (code === "v" || code === "m") return value.children.map(toJson)[0] ?? null
  if (!text.startsWith("a{")) return value.basic ?? value.children.map(toJson)
  return Object.fromEntries(Array.from(entriesOf(value), ([key, item]) => [key, toJson(item)]))
}

/** A dictionary's values, by their keys as text. Of equal keys, the last wins. */
export const entriesOf = (dictionary: Value): ReadonlyMap<string, Value> =>
  new Map(dictionary.children.map((entry) => [keyText(entry.child(0)), entry.child(1)]))

const keyText = (key: Value): string => (key.type.code === "d" ? pythonText(key.number) : key.text)

const exactly = Schema.decodeSync(Payload.embeddedJson(Payload.ExactJson))

/** `jsonb` keeps the zero of Python's `3000.0`. */
const doubleToJson = (double: number): unknown => {
  if (!Number.isFinite(double)) throw new Unstorable(`JSON cannot hold ${double}`)
  return Number.isInteger(double) ? exactly(pythonText(double)) : double
}

const pythonText = (double: number): string => {
  const size = Math.abs(double)
  if (size >= 1e16 || (size < 1e-4 && size > 0)) return double.toExponential().replace(/(?<=e[-+])\d$/, "0$&")
  return Number.isInteger(double) ? `${Object.is(double, -0) ? "-" : ""}${double}.0` : String(double)
}
