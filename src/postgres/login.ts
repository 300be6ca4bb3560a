import * as Either from "effect/Either"
import type pg from "pg"
import { allowedMethods } from "../config/authentication.ts"
import type { PostgresConfig } from "../config/config.ts"

/**
 * Holds a client that has not dialled yet to `require_auth` and `channel_binding`, which `pg` does not enforce. It hangs
 * up before `pg` answers a request that they forbid. Call the result once connected: it throws unless the login was
 * seen to be an allowed one, so a `pg` that names its events otherwise is refused, and not trusted.
 */
export const guardLogin = ({ connection: wire }: pg.Client, { connectArgs }: PostgresConfig): (() => void) => {
  const { require_auth: required, channel_binding: binding } = connectArgs
  if (!required && binding !== "require") return () => {}
  const allowed = Either.getOrThrowWith(allowedMethods(required), (why) => new Error(`require_auth ${why}`))
  let login = { method: "none", isBound: false, isComplete: true }
  let verdict: Error | undefined = new Error("this version of pg does not show how it logs in, which must be checked")

  const objection = ({ method, isBound }: typeof login): Error | undefined => {
    const asked = method === "none" ? "asked for no password" : `asked for ${method} authentication`
    if (!allowed.includes(method)) return new Error(`the server ${asked}, which require_auth does not allow`)
    if (binding !== "require" || isBound) return undefined
    return new Error(`channel_binding is require, but the server ${asked}, without binding`)
  }
  const onRequest = (method: string, isBound = false) => {
    login = { method, isBound, isComplete: method !== "scram-sha-256" }
    const error = objection(login)
    if (error !== undefined) wire.stream.destroy(error)
  }
  wire.on("authenticationCleartextPassword", () => onRequest("password"))
  wire.on("authenticationMD5Password", () => onRequest("md5"))
  wire.on("authenticationSASL", ({ mechanisms }) =>
    onRequest("scram-sha-256", mechanisms.includes("SCRAM-SHA-256-PLUS"))
  )
  // Only with this, which `pg` verifies, does the server prove that it knows the password too.
  wire.on("authenticationSASLFinal", () => {
    login.isComplete = true
  })
  wire.on("authenticationOk", () => {
    verdict = login.isComplete ? objection(login) : new Error("the server did not finish SCRAM authentication")
  })
  return () => {
    if (verdict !== undefined) throw verdict
  }
}
