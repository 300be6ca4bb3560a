import * as Effect from "effect/Effect"
import type { ConsoleConfig } from "../../config/config.ts"
import { matchesHash, parsePasswordHash } from "../../config/password-hash.ts"
import { ADMIN, type User } from "../core/request.ts"
import { isSameSecret } from "./signer.ts"

export interface Account {
  readonly user: User
  /** The password or its hash. Sessions are tied to it, so that they end when it changes. */
  readonly credential: string
}

export interface Accounts {
  readonly find: (name: string) => Account | undefined
  /** The account, if this is its password. */
  readonly verify: (name: string, password: string) => Effect.Effect<Account | undefined>
}

/** Without one, the only way in is the one-time link. */
export const hasPassword = (config: ConsoleConfig): boolean => config.password !== undefined || config.users.length > 0

export const makeAccounts = (config: ConsoleConfig): Accounts => {
  const accounts = new Map<string, Account>(
    config.users.map(({ passwordHash, ...user }) => [user.name, { user, credential: passwordHash }])
  )
  if (config.password !== undefined || !hasPassword(config)) {
    accounts.set(ADMIN, { user: { name: ADMIN, groups: [], readOnly: false }, credential: config.password ?? "" })
  }
  const hashes = new Map(config.users.map(({ name, passwordHash }) => [name, parsePasswordHash(passwordHash)]))
  const [decoy] = hashes.values()
  // Hashing shares Node's four threads with name look-ups and files.
  const threads = Effect.unsafeMakeSemaphore(2)

  const verify: Accounts["verify"] = Effect.fnUntraced(function* (name, password) {
    // A name without a hash is checked against another's, so that the time taken does not tell who exists.
    const hash = hashes.get(name) ?? decoy
    const matches =
      hash !== undefined &&
      (yield* threads.withPermits(1)(Effect.uninterruptible(Effect.promise(() => matchesHash(password, hash)))))
    const isAdmins = config.password !== undefined && isSameSecret(password.normalize(), config.password.normalize())
    return (hashes.get(name) === undefined ? name === ADMIN && isAdmins : matches) ? accounts.get(name) : undefined
  })
  return { find: (name) => accounts.get(name), verify }
}
