import { hash } from "node:crypto"
import { Effect, Stream } from "effect"
import { expect, test } from "vitest"
import { makeReason } from "../../src/batch/failure.ts"
import { groupDeadLetters } from "../../src/deadletter/group.ts"
import { byReason } from "../../src/deadletter/reason.ts"
import type { Reason } from "../../src/record/outcome.ts"
import { range } from "../support/pipeline.ts"
import released from "./released-ids.json" with { type: "json" }

/** Nothing but letters, like any other word. */
const nameOf = (n: number) => hash("sha1", String(n), "base64").replace(/[^a-z]/gi, "")
const PEOPLE = ["Ann Smith", "Bob Smith", "Cy Smith", "Di Smith", "Ed Jones", "Flo", "Gil van Dam", "Hal O'Neil"]
const STREETS = [
  "12 Main Street, Leeds",
  "4 Oak Road, York",
  "Flat 2, 9 High Street, Bath",
  "7 Rue de la Paix, Paris",
  "Hauptstraße 5, Berlin",
  "221B Baker Street, London",
  "The Old Forge, Rye"
]
const failure = (message: string) => makeReason("failure", message)
const selected = (reasons: ReadonlyArray<Reason>, id: string) =>
  reasons.filter((reason) => byReason([id])({ digest: "", reason }))

/** Also checks that each id selects as many as are shown beside it. */
const groupsOf = (reasons: ReadonlyArray<Reason>) => {
  const letters = reasons.map((reason) => ({ bytes: Buffer.of(), digest: "", reason }))
  const { count, groups: listed } = Effect.runSync(groupDeadLetters(Stream.fromIterable(letters)))
  expect(count).toBe(reasons.length)
  for (const { pattern, count, messages } of listed) {
    expect(selected(reasons, pattern.id)).toHaveLength(count)
    expect(messages.length).toBeLessThanOrEqual(100)
    for (const it of messages.slice(0, 1)) expect(selected(reasons, it.id)).toHaveLength(it.count)
  }
  return listed
}

test.each([
  [12, "Error: unknown customer #", (n) => `Error: unknown customer ${nameOf(n)}@example.org`],
  [12, "Error: unknown customer …", (n) => `Error: unknown customer ${nameOf(n)}`],
  [12, "unknown customer #", (n) => `unknown customer https://shop.example/${nameOf(n)}`],
  [3, "unknown customer #", (n) => `unknown customer ${["zoë@example.fr", "o'neil@example.ie", "<b@example.de>"][n]}`],
  [7, "unknown customer …", (n) => `unknown customer ${STREETS[n]}`],
  [8, "Error: Unknown customer … in shop #", (n) => `Error: Unknown customer ${PEOPLE[n]} in shop ${n}`],
  [1500, "Error: … is not a customer", (n) => `Error: ${nameOf(n)} is not a customer`],
  [1500, "Error: unknown customer …", (n) => `Error: unknown customer ${nameOf(n % 30)} ${nameOf(n % 47)}`],
  [1500, "Error: user … not found", (n) => `Error: user ${nameOf(n)} of team ${nameOf(-n)} not found`],
  [
    1500,
    "Error: no good: …",
    (n) =>
      `Error: no good: ${range(9)
        .map((i) => nameOf(9 * n + i))
        .join(" ")}`
  ]
])("%i messages with a name each are one group, %s, apart from their neighbours", (count, message, messageOf) => {
  const reasons = ["Error: disk full", ...range(count).map(messageOf), "Error: unknown product"].map(failure)
  const [flood, ...others] = groupsOf(reasons)
  expect([flood.pattern.message, flood.count, others.length]).toEqual([message, count, 2])
})

test("faults that begin alike stay apart, each with its own names", () => {
  const faults = ["is unknown", "has no card", "was blocked by the bank", "owes too much"]
  const reasons = faults.flatMap((fault) => PEOPLE.map((name) => failure(`Error: customer ${name} ${fault}`)))
  expect(groupsOf(reasons).map(({ count }) => count)).toEqual([8, 8, 8, 8])
})

test("paths made of a record's own keys fold, while constraints stay apart", () => {
  const paths = range(1500).map((n) =>
    makeReason("undecodable", `users.${nameOf(n)}: expected number`, { path: ["users", nameOf(n)] })
  )
  const checks = range(6).map((n) => makeReason("refused", `violates check constraint "${nameOf(n)}"`))
  expect(groupsOf([...checks, ...paths]).map(({ count }) => count)).toEqual([1500, 1, 1, 1, 1, 1, 1])
})

test("a group counts each of its different messages", () => {
  const [group] = groupsOf(range(15).map((n) => failure(`answered ${n < 5 ? 404 : 503}`)))
  expect(group.messages).toMatchObject([
    { message: "answered 503", count: 10 },
    { message: "answered 404", count: 5 }
  ])
})

test("a frequent message is counted exactly, however many others came before it", () => {
  const codes = [...range(3000).map((n) => 1000 + n), ...range(3000).map((n) => (n % 10 ? 5000 + n : 503))]
  const [group] = groupsOf(codes.map((code) => failure(`answered ${code}`)))
  expect([group.count, group.messages.length]).toEqual([6000, 100])
  expect(group.messages[0]).toMatchObject({ message: "answered 503", count: 300 })
})

test("a dead letter that fits two groups is counted in both, since both ids select it", () => {
  const messages = [
    ...range(6).map((n) => `cannot bill ${nameOf(n)} today`),
    ...range(5).map((n) => `cannot ${nameOf(-n - 1)} Ann today`),
    "cannot bill Ann today"
  ]
  expect(groupsOf(messages.map(failure)).map(({ count }) => count)).toEqual([7, 6])
})

test("each id that release 9d90c05 gave selects the same reasons as it did there", () => {
  const reasons = released.map(({ reason }) => reason ?? undefined)
  for (const { id } of released) {
    expect(selected(reasons, id), id).toEqual(reasons.filter((_, i) => released[i].id === id))
  }
})

test("a group keeps its released id for as long as that selects all of it", () => {
  const reasons = ["unknown customer 7", "unknown customer 8", "unknown customer ann@example.org"].map(failure)
  const { id } = released.find(({ reason }) => reason?.message === "unknown customer 7")
  expect(groupsOf(reasons.slice(0, 2)).map(({ pattern }) => pattern.id)).toEqual([id])
  expect(groupsOf(reasons)).toHaveLength(1)
})
