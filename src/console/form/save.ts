import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { unwrap } from "../../postgres/failure.ts"
import { retryable } from "../../transaction/retryable.ts"
import { PageError } from "../core/reply.ts"
import { CurrentVisit } from "../core/request.ts"
import { type Change, checkEntry } from "./change.ts"
import { SEARCH_BUTTON, searchedName, searchName } from "./control.ts"
import type { Entry } from "./entry.ts"
import { Invalid } from "./field.ts"
import type { StoredRow } from "./stored.ts"
import { openSubject, type Subject } from "./subject.ts"
import { type Setback, setbackOf } from "./violation.ts"
import { type Changes, writeRow } from "./write.ts"

interface Saved {
  readonly stored: StoredRow
  readonly extras: URLSearchParams
  /** The labels of the fields that were written. */
  readonly changed: ReadonlyArray<string>
}

class Refused extends Data.TaggedError("Refused")<{ readonly setback: Setback }> {}

/** Without JavaScript, the user presses a search box's button, or Save after typing in the box. */
const asksForSearch = (body: URLSearchParams): boolean =>
  [...body.keys()]
    .filter((key) => key.startsWith(`${SEARCH_BUTTON}.`))
    .map((key) => key.slice(SEARCH_BUTTON.length + 1))
    .some((name) => body.get(searchName(name)) !== (body.get(searchedName(name)) ?? "")) || body.has(SEARCH_BUTTON)

const extrasOf = (changes: Changes): URLSearchParams =>
  new URLSearchParams(
    changes.flatMap(([{ field }, change]) =>
      field.extra && change._tag === "Values" ? change.values.map((value): [string, string] => [field.name, value]) : []
    )
  )

const saveOnce = (subject: Subject): Effect.Effect<Saved, unknown, unknown> =>
  Effect.gen(function* () {
    const { table, where, options } = subject
    const { stored, situation, entries } = yield* openSubject(subject, "save")
    if (where && stored === undefined) {
      return yield* new Refused({ setback: { status: 409, message: "This row has been deleted, or never existed." } })
    }
    const errors = new Map<string, string>()
    const changes: Array<readonly [Entry, Change]> = []
    for (const entry of entries) {
      const checked = yield* checkEntry(entry, situation)
      if (Either.isLeft(checked)) errors.set(entry.field.name, checked.left)
      else if (checked.right._tag !== "Keep") changes.push([entry, checked.right])
    }
    const clashes = entries.some((entry) => entry.clashes)
    if (clashes || errors.size > 0) return yield* new Refused({ setback: { status: clashes ? 409 : 422, errors } })
    const written = yield* writeRow(table, changes, where && stored && { where, stored })
    const extras = extrasOf(changes)
    const saving = { mode: where ? "edit" : "add", user: situation.user, row: written.row, extras } as const
    if (options.onSave) yield* options.onSave(saving)
    const changed = changes.filter(([{ field }]) => !field.extra || extras.has(field.name))
    return { stored: written, extras, changed: changed.map(([{ field }]) => field.label) }
  })

const asSetback = (error: unknown): Setback | undefined => {
  if (error instanceof Refused) return error.setback
  const invalid = [...unwrap(error)].find((it) => it instanceof Invalid)
  if (invalid === undefined) return setbackOf(error)
  const { field, message } = invalid
  return field === undefined ? { status: 422, message } : { status: 422, errors: new Map([[field, message]]) }
}

/** Checks and saves the posted form, or says why it is to be shown again. */
export const save = (subject: Subject): Effect.Effect<Either.Either<Saved, Setback>, unknown, unknown> =>
  Effect.gen(function* () {
    const { method, body } = yield* CurrentVisit
    // Only a POST has passed the CSRF and read-only checks.
    if (method !== "POST") return yield* new PageError({ status: 405, message: "A form is saved by a POST page." })
    if (asksForSearch(body)) return Either.left({ status: 200 })
    return yield* Effect.catchAll(Effect.map(retryable(saveOnce(subject)), Either.right), (error) => {
      const setback = asSetback(error)
      return setback === undefined ? Effect.fail(error) : Effect.succeed(Either.left(setback))
    })
  })
