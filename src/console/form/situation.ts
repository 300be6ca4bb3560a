import type { Shared } from "../../handler/handler.ts"
import type { Transaction } from "../../transaction/run.ts"
import type { CurrentVisit, User } from "../core/request.ts"

export type AnyRow = Readonly<Record<string, unknown>>

/** Who uses a form, and on which row. */
export interface Situation<Row = AnyRow> {
  readonly mode: "show" | "add" | "edit"
  readonly user: User
  /** As stored. There is none in `add`, or when someone has deleted it meanwhile. */
  readonly row: Row | undefined
}

/** The services that a form gives to its callbacks, which all run in a transaction. */
export type Provided = Shared | Transaction | CurrentVisit
