import * as Either from "effect/Either"
import { looseBoolean } from "./values.ts"

/** Whether a setting that we do not know may be a request for security. Such a one is refused, never ignored. */
export const asksForSecurity = (name: string, value: unknown): boolean => {
  if (/^(ssl|tls)$/i.test(name) && Either.getOrUndefined(looseBoolean(value)) === false) return false
  return /ssl|tls|cert|crypt|secur|verif|auth|gss|krb|kerberos|spnego|jaas|channel.?bind|peer|^ca$/i.test(name)
}
