import { type IncomingMessage, STATUS_CODES } from "node:http"
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as Response from "@effect/platform/HttpServerResponse"
import * as NodeHttpServerRequest from "@effect/platform-node/NodeHttpServerRequest"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { ConsoleConfig } from "../../config/config.ts"
import { html } from "../core/html.ts"
import { withQuery } from "../core/path.ts"
import { type Document, json, type Message, PageError, page, type Reply, redirect } from "../core/reply.ts"
import { CSRF_FIELD, ONCE_FIELD, type Visit } from "../core/request.ts"
import { findAsset } from "../view/assets.ts"
import { notice } from "../view/parts.ts"
import { makeAccounts } from "./accounts.ts"
import { makeClientFinder, makeHostCheck } from "./address.ts"
import { parseFields, readForm } from "./fields.ts"
import { makeJar } from "./jar.ts"
import type { Link } from "./link.ts"
import { openMessages } from "./messages.ts"
import { discard, safetyHeaders, toResponse } from "./respond.ts"
import { makeSessions, type SignedIn, type SignOuts } from "./sessions.ts"
import { browserOf, type Caller, localPath, makeSignIn, type SignIn } from "./sign-in.ts"
import { SIGN_IN_PATH, SIGN_OUT_PATH } from "./sign-in-page.ts"
import { isSameSecret, makeSign, randomToken, type Sign } from "./signer.ts"
import { isOwnForm, makeUnsentForms, offerAgain, ownAddress, UNSENT_PATH, type UnsentForms } from "./unsent.ts"

/** The console without its HTTP server and its sign-in. */
export interface OpenConsole {
  readonly answer: (visit: Visit) => Effect.Effect<Reply>
  /** Without a visit there is no menu, as on the sign-in page. */
  readonly render: (document: Document, visit: Visit | undefined, messages: ReadonlyArray<Message>) => string
}

/** One request, with all that answering it takes. */
interface Exchange extends Caller {
  readonly config: ConsoleConfig
  readonly pages: OpenConsole
  readonly sign: Sign
  readonly signIn: SignIn
  readonly unsent: UnsentForms
  readonly request: IncomingMessage
  readonly path: string
  readonly signedIn: SignedIn | undefined
}

/** Anyone can post to the sign-in, so it takes little. */
const MAX_SIGN_IN_BYTES = 32 * 1024

const WRONG_HOST =
  "The console does not answer to this host name. Set console.url, or add it to console.allowed_hosts.\n"

/** Answers one request: checks the host, the sign-in and the CSRF token, and only then asks the pages. */
export const makeApp = (
  config: ConsoleConfig,
  pages: OpenConsole,
  link: Link | undefined,
  signOuts: SignOuts | undefined
): Effect.Effect<Response.HttpServerResponse, never, HttpServerRequest> => {
  const sign = makeSign(config.secret ?? randomToken())
  const accounts = makeAccounts(config)
  const sessions = makeSessions(sign, accounts, config.sessionSeconds * 1000, signOuts)
  const signIn = makeSignIn(sign, accounts, sessions, link)
  const unsent = makeUnsentForms(config)
  const [isOurHost, findClient] = [makeHostCheck(config), makeClientFinder(config)]

  return Effect.gen(function* () {
    const incoming = yield* HttpServerRequest
    if (!isOurHost(incoming.headers.host ?? "")) {
      return Response.text(WRONG_HOST, { status: 421, headers: safetyHeaders })
    }
    const request = NodeHttpServerRequest.toIncomingMessage(incoming)
    const [jar, nowMs] = [makeJar(incoming, config.url), yield* Clock.currentTimeMillis]
    const address = findClient(request.socket.remoteAddress ?? "", incoming.headers["x-forwarded-for"])
    const path = incoming.url.replace(/\?.*/s, "")
    const signedIn = sessions.resume(jar, nowMs)
    const exchange: Exchange = { config, pages, sign, signIn, unsent, request, path, jar, address, nowMs, signedIn }
    const response = yield* route(exchange, incoming.url.slice(path.length + 1)).pipe(
      Effect.catchAllDefect((defect) =>
        Effect.zipRight(
          Effect.logError(`Cannot answer ${request.method} ${path}`, Cause.die(defect)),
          new PageError({ status: 500, message: "The console could not answer. Its log says why." })
        )
      ),
      Effect.catchAll((error) => Effect.succeed(refusal(exchange, error)))
    )
    // Without the query, which may hold the link's token.
    yield* Effect.logDebug(`${request.method} ${path} ${response.status}`)
    return response.pipe(
      Response.setHeaders({ ...safetyHeaders, ...response.headers }),
      Response.replaceCookies(jar.changes())
    )
  })
}

const route = Effect.fnUntraced(function* (exchange: Exchange, queryText: string) {
  const { request, path, signedIn } = exchange
  if (!["GET", "HEAD", "POST"].includes(request.method ?? "")) {
    return yield* new PageError({ status: 405, message: "The console takes GET, HEAD and POST." })
  }
  if (!path.startsWith("/")) return yield* new PageError({ status: 400, message: "The address must be a path." })
  const asset = request.method === "POST" ? undefined : findAsset(path)
  if (asset !== undefined) {
    const headers = { "cache-control": "public, max-age=31536000, immutable" }
    return Response.uint8Array(asset.body, { contentType: asset.type, headers })
  }
  // SameSite lets another port of this host through, and the browser knows better.
  if (request.method === "POST" && /^(cross|same)-site$/.test(String(request.headers["sec-fetch-site"]))) {
    return yield* new PageError({ status: 403, message: "The form came from another site. Nothing was changed." })
  }
  const query = yield* parseFields(queryText)
  if (path === SIGN_IN_PATH) return bare(exchange, yield* answerSignIn(exchange, query))
  return yield* signedIn === undefined ? turnAway(exchange) : answerVisit(exchange, signedIn, query)
})

const answerSignIn = Effect.fnUntraced(function* (exchange: Exchange, query: URLSearchParams) {
  const { request, signIn, signedIn } = exchange
  if (request.method === "POST") return yield* signIn.submit(exchange, yield* readForm(request, MAX_SIGN_IN_BYTES))
  if (signedIn !== undefined) return redirect(localPath(query.get("next")))
  const token = query.get("token")
  if (token === null || request.method === "HEAD") return signIn.show(exchange, query)
  // A browser that only loads ahead must not spend the link. After an error, it asks again when the user goes there.
  if (request.headers["sec-purpose"] !== undefined)
    return yield* new PageError({ status: 503, message: "Open the link." })
  const spent = { status: 401, tone: "bad", text: "This link has been used, or is from an earlier start." } as const
  const next = exchange.unsent.waiting(browserOf(exchange.jar)) ?? "/"
  return (yield* signIn.followLink(exchange, token, next)) ?? signIn.show(exchange, query, spent)
})

const turnAway = Effect.fnUntraced(function* (exchange: Exchange) {
  const { request, path, signIn, unsent, jar } = exchange
  if (isFromScript(request)) return yield* new PageError({ status: 401, message: "Sign in first." })
  if (request.method !== "POST" || path === SIGN_OUT_PATH) {
    const next = request.method === "POST" || request.url === "/" ? undefined : request.url
    return bare(exchange, redirect(withQuery(SIGN_IN_PATH, { next })))
  }
  const next = yield* unsent.keep(request, browserOf(jar))
  const advice = next ? " What you typed is kept: sign in, and you can send it again." : ""
  const outcome = { status: 401, tone: "bad", text: `You are not signed in, so nothing was changed.${advice}` } as const
  return bare(exchange, signIn.show(exchange, new URLSearchParams(next && { next }), outcome))
})

const answerVisit = Effect.fnUntraced(function* (exchange: Exchange, signedIn: SignedIn, query: URLSearchParams) {
  const { config, pages, request, path, jar, sign } = exchange
  const { user, session, csrfToken } = signedIn
  const method = request.method === "POST" ? "POST" : "GET"
  const body = method === "POST" ? yield* readForm(request, config.maxRequestBytes) : new URLSearchParams()
  const visit: Visit = { method, path, query, body, user, session, csrfToken, lazies: new Map() }
  const mayAsk =
    method === "GET" || isSameSecret(String(request.headers["x-csrf-token"] ?? body.get(CSRF_FIELD)), csrfToken)
  if (mayAsk && method === "POST" && path === SIGN_OUT_PATH) {
    signedIn.end()
    yield* Effect.logInfo(`${user.name} signed out`)
    return bare(exchange, redirect(SIGN_IN_PATH))
  }
  const reply = yield* mayAsk ? ask(exchange, visit) : refuseToken(exchange, visit)
  if (request.method === "HEAD") yield* discard(reply)
  const messages = openMessages(jar, sign, signedIn.id)
  const isShown = reply._tag === "Document" && request.method !== "HEAD" && !isBackground(request)
  if (isShown) messages.clear()
  if (reply._tag === "Redirect" && reply.message !== undefined && !isBackground(request)) messages.add(reply.message)
  return toResponse(reply, (it) => pages.render(it, visit, isShown ? messages.waiting : []), request.socket)
})

const ask = ({ pages, unsent, jar, request }: Exchange, visit: Visit): Effect.Effect<Reply> => {
  if (visit.path.startsWith(UNSENT_PATH))
    return Effect.succeed(unsent.show(visit.path, browserOf(jar), visit.csrfToken))
  // A script of a handler's page may mean to post one form many times.
  if (request.headers["sec-fetch-dest"] === "empty" && visit.path.startsWith("/pages/")) visit.body.delete(ONCE_FIELD)
  return pages.answer(visit)
}

/** A form that was shown before the last sign-in is offered again, with this session's token. */
const refuseToken = Effect.fnUntraced(function* (
  { config, request }: Exchange,
  { path, user, body, csrfToken }: Visit
) {
  yield* Effect.logWarning(`Refused POST ${path} by ${user.name}: its CSRF token is wrong or missing`)
  if (body.has(CSRF_FIELD) && isOwnForm(request, config) && !isFromScript(request)) {
    return offerAgain({ address: ownAddress(request), fields: body }, csrfToken, 403)
  }
  const message = "The form's CSRF token is missing, or from an earlier sign-in. Nothing was changed. Reload the form."
  return yield* new PageError({ status: 403, message })
})

const isBackground = ({ headers }: IncomingMessage): boolean => headers["x-millrace-background"] !== undefined

const isFromScript = (request: IncomingMessage): boolean =>
  isBackground(request) || /^application\/json/i.test(request.headers.accept ?? "")

/** In the frame that has no menu. */
const bare = ({ pages, request }: Exchange, reply: Reply): Response.HttpServerResponse =>
  toResponse(reply, (document) => pages.render(document, undefined, []), request.socket)

const refusal = (exchange: Exchange, { status, message }: PageError): Response.HttpServerResponse => {
  const body = html`${notice("bad", message)}<p><a href="/">Go to the console</a></p>`
  const reply = isFromScript(exchange.request)
    ? json({ error: message }, { status })
    : page({ title: STATUS_CODES[status] ?? "Error", status }, body)
  return Response.setHeaders(bare(exchange, reply), status === 405 ? { allow: "GET, HEAD, POST" } : {})
}
