import * as Cookies from "@effect/platform/Cookies"
import type { HttpServerRequest } from "@effect/platform/HttpServerRequest"

/** The signed-in session, its one-time messages, the sign-in form's nonce, and the mark of a known browser. */
type Kind = "session" | "messages" | "form" | "known"

/** The cookies of one request, and those that its response will set. */
export interface Jar {
  /** As the response will leave it. */
  readonly get: (kind: Kind) => string | undefined
  /** Without a lifetime, the cookie lasts until the browser closes. */
  readonly set: (kind: Kind, value: string, lifetimeMs?: number) => void
  readonly remove: (kind: Kind) => void
  readonly changes: () => Cookies.Cookies
}

export const makeJar = (request: HttpServerRequest, publicUrl: string | undefined): Jar => {
  const secure = publicUrl?.startsWith("https:") ?? false
  // Browsers share cookies among a host's ports, so the name carries the port that the browser sees.
  const port = /:(\d{1,5})$/.exec(publicUrl ?? request.headers.host ?? "")?.[1]
  const nameOf = (kind: Kind): string => `${secure ? "__Host-" : ""}millrace_${kind}${port ? `_${port}` : ""}`
  let changes = Cookies.empty
  const set: Jar["set"] = (kind, value, lifetimeMs) => {
    // Under Strict, a link from a chat or an alert would arrive signed out.
    const options = { path: "/", httpOnly: true, sameSite: "lax", secure } as const
    const lifetime = lifetimeMs === undefined ? {} : { maxAge: Math.ceil(lifetimeMs / 1000) * 1000 }
    changes = Cookies.unsafeSet(changes, nameOf(kind), value, { ...options, ...lifetime })
  }
  return {
    get: (kind) => changes.cookies[nameOf(kind)]?.value ?? request.cookies[nameOf(kind)],
    set,
    remove: (kind) => set(kind, "", 0),
    changes: () => changes
  }
}
