import * as Data from "effect/Data"
import type { Suspect } from "../batch/evidence.ts"
import { type Failure, makeReason } from "../batch/failure.ts"
import { ANYWHERE } from "../batch/marks.ts"
import { ConnectionLost, classify, describeError, isServerError, unwrap } from "../postgres/failure.ts"

/** A whole transaction broke, in a way that one of its records may have brought about, or nobody. */
export class Breakdown extends Data.TaggedClass("Breakdown")<{
  readonly error: unknown
  /** What the record does, if it is a record. */
  readonly what: string
  /** How often in a row a record must meet it alone, with the server answering in between, to be a suspect. */
  readonly strikes: number
  /** Unset where a trial would not get as far. */
  readonly mark: string | undefined
}> {
  /** Each record is judged by itself. Nothing is known of its steps, so it is taken to call out. */
  suspect(index: number): Suspect {
    const cause = `a record ${this.what}, or all do: ${describeError(this.error)}`
    const suspicion = { signature: `breakdown ${index}`, cause, mark: this.mark }
    return { _tag: "Suspect", index, suspicion, failedAtMs: performance.now(), calledOut: true }
  }

  verdict(attempts: number): Failure {
    const isOutage = classify(this.error) === "outage"
    const message = `The record ${this.what}: ${describeError(this.error)}`
    const detail = !isOutage && this.error instanceof Error ? this.error.stack : undefined
    return { reason: makeReason(isOutage ? "crash" : "defect", message, { attempts, detail }), unclear: false }
  }
}

export const defectOfOurs = (error: unknown): Breakdown =>
  new Breakdown({ error, what: "meets a defect in Millrace", strikes: 2, mark: ANYWHERE })

/** COMMIT fails with a code that does not tell whose fault that is. */
export const unclearCommit = (error: unknown): Breakdown =>
  new Breakdown({ error, what: "cannot be committed", strikes: 7, mark: undefined })

/** The breakdown behind an error that aborted a batch. Nothing for one that no record can cause, such as a shutdown. */
export const breakdownOf = (error: unknown): Breakdown | undefined => {
  const sent = [...unwrap(error)].find(isServerError)
  if (sent === undefined && !(error instanceof ConnectionLost))
    return classify(error) === "record" ? defectOfOurs(error) : undefined
  const lost = (strikes: number, what = "ends its connection to PostgreSQL") =>
    new Breakdown({ error, what, strikes, mark: ANYWHERE })
  if (sent === undefined || /^(25P0[34]|57P05)$/.test(sent.code)) return lost(5)
  if (/^53[24]00$/.test(sent.code)) return lost(5, "takes more than PostgreSQL allows")
  if (sent.code !== "57P01") return undefined
  // An operator's call gives the same error. Nobody keeps that up on one record for a minute.
  return lost(/pg_terminate_backend/i.test(`${sent.statement} ${sent.where}`) ? 3 : 30)
}
