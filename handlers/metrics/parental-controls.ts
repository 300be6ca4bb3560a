import { InvalidEvent } from "./faults.ts"
import { readGVariant } from "./gvariant/read.ts"
import type { Value } from "./gvariant/value.ts"
import { entriesOf } from "./json.ts"

const FALSE = readGVariant("b", Buffer.of(0))

/** The parts of the `a{sv}` of a user's parental controls, in the order of their columns. */
export const parentalControls = (payload: Value): ReadonlyArray<Value> => {
  const settings = entriesOf(payload)
  const setting = (key: string, whenAbsent?: Value): Value => {
    const value = settings.get(key)?.child(0) ?? whenAbsent
    if (value === undefined) throw new InvalidEvent(`it lacks the key ${key}`)
    return value
  }
  const pair = (key: string): readonly [Value, Value] => {
    const [first, second] = setting(key).children
    if (first === undefined || second === undefined) throw new InvalidEvent(`its ${key} is not a pair`)
    return [first, second]
  }
  const [version, ratings] = pair("OarsFilter")
  if (version.basic !== "oars-1.0" && version.basic !== "oars-1.1") {
    throw new InvalidEvent("its OarsFilter is neither oars-1.0 nor oars-1.1")
  }
  return [
    ...pair("AppFilter"),
    ratings,
    setting("AllowUserInstallation"),
    setting("AllowSystemInstallation"),
    setting("IsAdministrator", FALSE),
    setting("IsInitialSetup", FALSE)
  ]
}
