import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { remember } from "../../handler/remember.ts"

/** Who is signed in. */
export interface User {
  readonly name: string
  readonly groups: ReadonlyArray<string>
  readonly readOnly: boolean
}

/** Small texts that last until the user signs out. They travel in a signed cookie, which the user can read. */
export interface Session {
  readonly get: (key: string) => string | undefined
  /** `undefined` removes the key. */
  readonly set: (key: string, value: string | undefined) => void
}

/** A request that has passed the sign-in and, if it is a POST, the CSRF check. */
export interface Visit {
  readonly method: "GET" | "POST"
  /** As sent, with its percent escapes. */
  readonly path: string
  readonly query: URLSearchParams
  /** The posted form. Empty for a GET. */
  readonly body: URLSearchParams
  readonly user: User
  readonly session: Session
  readonly csrfToken: string
  /** What the forms of the answer carry in `ONCE_FIELD`. */
  readonly pageId?: string
  readonly lazies: Map<object, unknown>
}

/** The request that a page is answering. Only its type is public. */
export class CurrentVisit extends Context.Tag("millrace/console/Visit")<CurrentVisit, Visit>() {}

/** The form field that carries the CSRF token. */
export const CSRF_FIELD = "_csrf"

/** The form field that tells a form sent twice from two forms that were filled in alike. */
export const ONCE_FIELD = "_once"

/** Where a request went, with its query. */
export const addressOf = ({ path, query }: Pick<Visit, "path" | "query">): string =>
  query.size === 0 ? path : `${path}?${query}`

/** A value that is computed on first use, and remembered for the rest of the request. Make it once, outside a page. */
export const lazy = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R | CurrentVisit> =>
  remember(
    effect,
    Effect.map(CurrentVisit, ({ lazies }) => lazies)
  )

/** The signed-in user, with their groups. */
export const CurrentUser: Effect.Effect<User, never, CurrentVisit> = lazy(Effect.map(CurrentVisit, ({ user }) => user))

/** The signed-in user's session. */
export const CurrentSession: Effect.Effect<Session, never, CurrentVisit> = Effect.map(CurrentVisit, (it) => it.session)

/** The user that `console.password` or the one-time link signs in. No group shuts it out. */
export const ADMIN = "admin"

export const isInGroup = (user: User, group: string | undefined): boolean =>
  group === undefined || user.name === ADMIN || user.groups.includes(group)
