import { createHash, randomUUID } from "node:crypto"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { BeforeCommit } from "../../transaction/body.ts"
import type { Server } from "../../transaction/transaction.ts"
import { html, markupOf } from "../core/html.ts"
import { makeRecent } from "../core/recent.ts"
import { type Document, page, type Redirect, type Reply, redirect } from "../core/reply.ts"
import { addressOf, CSRF_FIELD, ONCE_FIELD, type Visit } from "../core/request.ts"
import { notice } from "../view/parts.ts"
import { openReceipts, type Receipt } from "./receipts.ts"

/** Runs the answer to a POST, unless its form has been carried out before: then it gives what came of that. */
export type Once = <R>(visit: Visit, answer: Effect.Effect<Reply, never, R>) => Effect.Effect<Reply, never, R>

/** What came of a form. The reply is missing if it was a page of an earlier console, or if that console died. */
interface Outcome {
  readonly reply: Redirect | Document | undefined
  readonly sentAtMs: number
  readonly ageMs: number
}

/** Within this time of the first, a form counts as a double click, and the first may still be running elsewhere. */
const DOUBLE_CLICK_MS = 5_000

const MAX_REMEMBERED_BYTES = 32 * 2 ** 20

const isOldPreview = ({ reply, ageMs }: Outcome): boolean =>
  reply?._tag === "Document" && reply.isPreview === true && ageMs >= DOUBLE_CLICK_MS

/** Leaves the session out, since the form may be sent again after a new sign-in. */
const idOf = (visit: Visit): string => {
  const fields = [...visit.body].filter(([name]) => name !== CSRF_FIELD)
  const parts = JSON.stringify([visit.user.name, addressOf(visit), fields])
  return createHash("sha256").update(parts).digest("hex").slice(0, 32)
}

export const openOnce = (server: Server): Effect.Effect<Once> =>
  Effect.map(openReceipts(server), (receipts): Once => {
    const remembered = makeRecent<Omit<Outcome, "ageMs">>(MAX_REMEMBERED_BYTES)
    const inTurn = makeTurns()

    const awaitOutcome = Effect.fnUntraced(function* (id: string, receipt: Receipt) {
      let last: Receipt | string = receipt
      while (typeof last !== "string" && last.answer === undefined && last.ageMs < DOUBLE_CLICK_MS) {
        last = yield* Effect.delay(receipts.find(id), 50)
      }
      return { ...receipt, reply: typeof last === "string" ? undefined : (last.answer ?? undefined) }
    })

    const carryOut = Effect.fnUntraced(function* <R>(id: string, visit: Visit, answer: Effect.Effect<Reply, never, R>) {
      const known = remembered.get(id)
      const outcome = known && { ...known, ageMs: (yield* Clock.currentTimeMillis) - known.sentAtMs }
      if (outcome && !isOldPreview(outcome)) return yield* repeat(visit, outcome)
      const earlier = yield* receipts.find(id)
      if (typeof earlier !== "string") return yield* repeat(visit, yield* awaitOutcome(id, earlier))

      const request = randomUUID()
      let isSigned = false
      const reply = yield* Effect.provideService(answer, BeforeCommit, async (transaction) => {
        if (await receipts.sign(id, request, transaction)) isSigned = true
      })
      // These leave the form on the screen, where its user may well mean to send it again.
      if (reply._tag === "Json" || reply._tag === "Download") {
        return yield* Effect.as(isSigned ? receipts.discard(id, request) : Effect.void, reply)
      }
      const isReachable = isSigned || earlier === "none"
      const status = reply._tag === "Redirect" ? 303 : (reply.status ?? 200)
      if (status >= 400 || (reply._tag === "Redirect" && reply.message?.tone === "bad")) {
        // It may have failed because another console got there first, or after a transaction of its own.
        const found = isReachable ? yield* receipts.find(id) : "unknown"
        if (typeof found === "string") return reply
        if (found.request !== request) return yield* repeat(visit, yield* awaitOutcome(id, found))
        if (status >= 500) return yield* Effect.as(receipts.finish(id, request, null), reply)
      }
      const bytes = reply._tag === "Redirect" ? JSON.stringify(reply).length : markupOf(reply.body).length
      remembered.set(id, { reply, sentAtMs: yield* Clock.currentTimeMillis }, bytes)
      if (reply._tag === "Redirect" ? isReachable : isSigned) {
        yield* receipts.finish(id, request, reply._tag === "Redirect" ? reply : null)
      }
      return reply
    })

    return (visit, answer) => {
      if (!visit.body.has(ONCE_FIELD)) return answer
      const id = idOf(visit)
      return Effect.uninterruptible(inTurn(id, carryOut(id, visit, answer)))
    }
  })

/** Effects with the same id run one after the other. */
const makeTurns = (): (<A, R>(id: string, effect: Effect.Effect<A, never, R>) => Effect.Effect<A, never, R>) => {
  const running = new Map<string, Effect.Latch>()
  return (id, effect) =>
    Effect.gen(function* () {
      for (let other = running.get(id); other !== undefined; other = running.get(id)) yield* other.await
      const ended = Effect.unsafeMakeLatch()
      running.set(id, ended)
      return yield* Effect.ensuring(
        effect,
        Effect.sync(() => {
          running.delete(id)
          ended.unsafeOpen()
        })
      )
    })
}

const repeat = (visit: Visit, outcome: Outcome): Effect.Effect<Reply> =>
  Effect.logInfo(`POST ${visit.path}: sent before, and not carried out again`).pipe(
    Effect.annotateLogs("user", visit.user.name),
    Effect.as(repeatedReply(outcome))
  )

const repeatedReply = ({ reply, sentAtMs, ageMs }: Outcome): Reply => {
  const when = `${new Date(sentAtMs).toISOString().slice(0, 19).replace("T", " ")} UTC`
  const late = `This form was carried out before, at ${when}, so nothing was done now.`
  if (reply === undefined) {
    const body = notice("warn", `${late} Whatever it changed then is saved, but its answer was lost.`)
    return page("Already done", [body, html`<p><a href="/">Back to the queues</a></p>`])
  }
  const isDoubleClick = ageMs < DOUBLE_CLICK_MS
  if (reply._tag === "Document") return isDoubleClick ? reply : { ...reply, body: [notice("warn", late), reply.body] }
  const first = reply.message?.text
  const message = isDoubleClick
    ? [first, "The form was sent twice, and carried out once."]
    : [late, first && `It said: ${first}`]
  return redirect(reply.location, { message: message.filter(Boolean).join(" "), tone: reply.message?.tone ?? "good" })
}
