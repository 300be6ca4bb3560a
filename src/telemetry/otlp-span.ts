import { randomUUID } from "node:crypto"
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"
import { showValue } from "./entry.ts"

/** Each line that a handler logs is an event, and a batch has thousands of records. */
const MAX_EVENTS = 128
const MAX_TEXT_LENGTH = 4096

const KINDS: Readonly<Record<Tracer.SpanKind, number>> = { internal: 1, server: 2, client: 3, producer: 4, consumer: 5 }
const STATUS_ERROR = 2

/** A span that has ended. */
interface Finished {
  readonly isRoot: boolean
  /** As OTLP's JSON has it. Left for the taker to call, so that a span it drops costs less. */
  readonly encode: () => object
}

/** A tracer that keeps a share of the traces, and hands each of their spans to `take` as it ends. */
export const makeTracer = (ratio: number, take: (span: Finished) => void): Tracer.Tracer =>
  Tracer.make({
    context: (run) => run(),
    span: (name, parent, context, firstLinks, startTime, kind) => {
      const above = Option.getOrUndefined(parent)
      const attributes = new Map<string, unknown>()
      const links = [...firstLinks]
      const events: Array<object> = []
      let droppedEventsCount = 0
      let status: Tracer.SpanStatus = { _tag: "Started", startTime }
      const traceId = above?.traceId ?? randomId()
      const spanId = randomId().slice(16)
      const sampled = above?.sampled ?? Math.random() < ratio
      const encode = (endTime: bigint, exit: Exit.Exit<unknown, unknown>) => ({
        traceId,
        spanId,
        parentSpanId: above?.spanId,
        name: clip(name),
        kind: KINDS[kind],
        startTimeUnixNano: String(startTime),
        endTimeUnixNano: String(endTime),
        attributes: encodeAttributes(attributes),
        events,
        droppedEventsCount,
        links: links.map((link) => ({
          traceId: link.span.traceId,
          spanId: link.span.spanId,
          attributes: encodeAttributes(Object.entries(link.attributes))
        })),
        status: encodeStatus(exit)
      })
      return {
        _tag: "Span",
        name,
        traceId,
        spanId,
        parent,
        context,
        attributes,
        links,
        sampled,
        kind,
        get status() {
          return status
        },
        attribute: (key, value) => void attributes.set(key, value),
        addLinks: (more) => void links.push(...more),
        event: (text, time, fields = {}) => {
          if (!sampled || events.length === MAX_EVENTS) return void droppedEventsCount++
          const encoded = encodeAttributes(Object.entries(fields))
          events.push({ name: clip(text), timeUnixNano: String(time), attributes: encoded })
        },
        end: (endTime, exit) => {
          status = { _tag: "Ended", startTime, endTime, exit }
          if (sampled) take({ isRoot: above === undefined, encode: () => encode(endTime, exit) })
        }
      }
    }
  })

const randomId = (): string => randomUUID().replaceAll("-", "")

/** A collector may refuse a whole request over half a surrogate pair. */
const clip = (text: string): string => String(text).slice(0, MAX_TEXT_LENGTH).toWellFormed()

const encodeStatus = (exit: Exit.Exit<unknown, unknown>): object => {
  if (exit._tag === "Success" || Cause.isInterruptedOnly(exit.cause)) return {}
  const error = Cause.squash(exit.cause)
  const message = typeof error === "string" ? error : error instanceof Error ? error.message : showValue(error)
  return { code: STATUS_ERROR, message: clip(message) }
}

export const encodeAttributes = (entries: Iterable<readonly [string, unknown]>): ReadonlyArray<object> =>
  Array.from(entries, ([key, value]) => ({ key: clip(key), value: encodeValue(value) }))

const encodeValue = (value: unknown): object => {
  if (typeof value === "boolean") return { boolValue: value }
  if (Number.isSafeInteger(value)) return { intValue: String(value) }
  if (Number.isFinite(value)) return { doubleValue: value }
  return { stringValue: clip(typeof value === "string" || typeof value === "bigint" ? `${value}` : showValue(value)) }
}
