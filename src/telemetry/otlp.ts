import * as http from "node:http"
import * as https from "node:https"
import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"
import { encodeAttributes, makeTracer } from "./otlp-span.ts"
import type { TraceSettings } from "./trace-settings.ts"

/** More spans than this do not wait. As many again are kept for batches, so that handlers cannot crowd those out. */
const MAX_WAITING = 2048
const SPANS_PER_REQUEST = 512
const GATHER_MS = 1_000
const LAST_FLUSH_MS = 2_000

/** A tracer whose spans go to a collector in the background. What is left goes when the scope closes. */
export const otlpTracer = (settings: TraceSettings, worker: string): Effect.Effect<Tracer.Tracer, never, Scope.Scope> =>
  Effect.gen(function* () {
    const own = { "host.name": hostname(), "process.pid": process.pid, "millrace.worker": worker }
    const resource = { attributes: encodeAttributes(Object.entries({ ...own, ...settings.resource })) }
    const waiting: Array<object> = []
    const pending = yield* Effect.makeLatch()
    const closing = yield* Effect.makeLatch()
    let failing = false

    const sendWaiting = Effect.gen(function* () {
      while (waiting.length > 0) {
        const scopeSpans = [{ scope: { name: "millrace" }, spans: waiting.splice(0, SPANS_PER_REQUEST) }]
        const failure = yield* post(settings, JSON.stringify({ resourceSpans: [{ resource, scopeSpans }] }))
        if (failing === (failure !== undefined)) continue
        failing = !failing
        yield* failing
          ? Effect.logWarning(`Spans are dropped until the collector at ${settings.url.origin} takes them: ${failure}`)
          : Effect.logInfo("The collector takes spans again")
      }
    })
    const gathered = pending.await.pipe(Effect.zipRight(Effect.sleep(GATHER_MS)), Effect.zipRight(pending.close))
    const sender = yield* Effect.raceFirst(Effect.as(gathered, false), Effect.as(closing.await, true)).pipe(
      Effect.zipLeft(sendWaiting),
      Effect.repeat({ until: (last) => last }),
      Effect.raceFirst(Effect.zipRight(closing.await, Effect.sleep(LAST_FLUSH_MS))),
      Effect.forkScoped
    )
    yield* Effect.addFinalizer(() => Effect.zipRight(closing.open, Fiber.await(sender)))

    return makeTracer(settings.ratio, (span) => {
      if (waiting.length >= (span.isRoot ? 2 * MAX_WAITING : MAX_WAITING)) return
      waiting.push(span.encode())
      pending.unsafeOpen()
    })
  })

/** Gives what went wrong, if anything did. */
const post = ({ url, headers, timeoutMs }: TraceSettings, body: string): Effect.Effect<string | undefined> =>
  Effect.async<string | undefined>((resume, signal) => {
    const options = { method: "POST", headers: { ...headers, "content-type": "application/json" }, signal }
    const done = (failure: string | undefined) => resume(Effect.succeed(failure))
    const fail = (error: NodeJS.ErrnoException) => done(error.message || String(error.code))
    const request = (url.protocol === "https:" ? https : http).request(url, options, (response) => {
      const { statusCode = 0 } = response
      response.on("error", fail).on("end", () => done(statusCode < 300 ? undefined : `HTTP status ${statusCode}`))
      response.resume()
    })
    request.on("error", fail).end(body)
  }).pipe(
    Effect.timeoutTo({ duration: timeoutMs, onSuccess: (it) => it, onTimeout: () => `no answer in ${timeoutMs} ms` }),
    // Node throws at once on a URL whose password is wrongly percent-encoded.
    Effect.catchAllDefect((defect) => Effect.succeed(String(defect)))
  )
