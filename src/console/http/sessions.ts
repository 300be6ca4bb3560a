import type { Session, User } from "../core/request.ts"
import type { Account, Accounts } from "./accounts.ts"
import type { Jar } from "./jar.ts"
import { randomToken, type Sign, seal, unseal } from "./signer.ts"

/** What the session cookie holds. */
interface Ticket {
  readonly id: string
  readonly name: string
  /** A signature of the user's credential. */
  readonly proof: string
  readonly startedMs: number
  readonly values: ReadonlyArray<readonly [string, string]>
}

export interface SignedIn {
  readonly id: string
  readonly user: User
  readonly session: Session
  readonly csrfToken: string
  readonly end: () => void
}

export interface Sessions {
  readonly start: (jar: Jar, account: Account, nowMs: number) => void
  /** Undefined unless the cookie is ours, in date and not signed out, and its user still has the same password. */
  readonly resume: (jar: Jar, nowMs: number) => SignedIn | undefined
}

/** A session that was signed out. */
export type SignOut = Pick<Ticket, "id" | "name" | "startedMs">

/** Hands the sign-outs on from one process to the next. */
export interface SignOuts {
  readonly earlier: ReadonlyArray<SignOut>
  readonly onSignOut: (signOut: SignOut) => void
}

/** Browsers drop a cookie of more than 4096 bytes. This leaves room for the rest of the ticket, and for base64. */
const MAX_VALUES_BYTES = 2400
const MAX_ENDED = 10_000

export const makeSessions = (sign: Sign, accounts: Accounts, lifetimeMs: number, signOuts?: SignOuts): Sessions => {
  const signatureOf = (payload: string): string => sign("session", payload)
  const proofOf = (id: string, { credential }: Account): string => sign("credential", id, credential)
  const store = (jar: Jar, ticket: Ticket, nowMs: number): void =>
    jar.set("session", seal(ticket, signatureOf), ticket.startedMs + lifetimeMs - nowMs)
  const ended = makeEnded()
  signOuts?.earlier.forEach(ended.add)

  return {
    start: (jar, account, nowMs) => {
      const id = randomToken()
      store(jar, { id, name: account.user.name, proof: proofOf(id, account), startedMs: nowMs, values: [] }, nowMs)
    },
    resume: (jar, nowMs) => {
      const ticket = unseal<Ticket>(jar.get("session"), signatureOf)
      if (ticket === undefined || nowMs >= ticket.startedMs + lifetimeMs || ended.has(ticket)) return undefined
      const account = accounts.find(ticket.name)
      if (account === undefined || ticket.proof !== proofOf(ticket.id, account)) return undefined
      return {
        id: ticket.id,
        user: account.user,
        session: makeSession(ticket.values, (values) => store(jar, { ...ticket, values }, nowMs)),
        csrfToken: sign("csrf", ticket.id),
        end: () => {
          ended.add(ticket)
          signOuts?.onSignOut({ id: ticket.id, name: ticket.name, startedMs: ticket.startedMs })
          jar.remove("session")
        }
      }
    }
  }
}

const makeSession = (initial: Ticket["values"], save: (values: Ticket["values"]) => void): Session => {
  let values = new Map(initial)
  return {
    get: (key) => values.get(key),
    set: (key, value) => {
      if (values.get(key) === value) return
      const next = new Map(values)
      if (value === undefined) next.delete(key)
      else next.set(key, value)
      const bytes = Buffer.byteLength(JSON.stringify([...next]))
      if (bytes > MAX_VALUES_BYTES) {
        throw new RangeError(
          `With ${JSON.stringify(key)} the session would take ${bytes} bytes, and its cookie holds ${MAX_VALUES_BYTES}. ` +
            "Keep large values in a table"
        )
      }
      values = next
      save([...next])
    }
  }
}

/** The sessions that were signed out. When it forgets one, it ends all of that user's that are as old. */
const makeEnded = (): { readonly has: (session: SignOut) => boolean; readonly add: (session: SignOut) => void } => {
  const recent = new Map<string, Omit<SignOut, "id">>()
  const endedUpToMs = new Map<string, number>()
  return {
    has: ({ id, name, startedMs }) => recent.has(id) || startedMs <= (endedUpToMs.get(name) ?? -1),
    add: ({ id, name, startedMs }) => {
      recent.set(id, { name, startedMs })
      for (const [oldId, old] of recent) {
        if (recent.size <= MAX_ENDED) break
        recent.delete(oldId)
        endedUpToMs.set(old.name, Math.max(old.startedMs, endedUpToMs.get(old.name) ?? -1))
      }
    }
  }
}
