import { hash } from "node:crypto"
import { expect, test } from "vitest"
import { makeReason } from "../../src/batch/failure.ts"
import { Groups } from "../../src/deadletter/group.ts"
import { patternOf } from "../../src/deadletter/pattern.ts"
import { byReason } from "../../src/deadletter/reason.ts"
import type { Reason } from "../../src/record/outcome.ts"
import { range } from "../support/pipeline.ts"

/** Nothing but letters, like any other word. */
const nameOf = (n: number) => hash("sha1", String(n), "base64").replace(/[^a-z]/gi, "")
const failure = (message: string) => makeReason("failure", message)
const selected = (reasons: ReadonlyArray<Reason>, id: string) =>
  reasons.filter((reason) => byReason([id])({ digest: "", reason }))

/** Also checks that each id selects as many as are shown beside it. */
const groupsOf = (reasons: ReadonlyArray<Reason>) => {
  const groups = new Groups<undefined>()
  for (const reason of reasons) groups.add(patternOf(reason), reason.message, reason.time, undefined)
  const listed = groups.list()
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

test("an id that the first release printed selects what it did, and no more", () => {
  const reasons = ["unknown customer 7", "unknown customer 8", "unknown customer ann@example.org"].map(failure)
  const idOf = (message: string) => hash("sha1", JSON.stringify({ kind: "failure", message })).slice(0, 8)
  expect(groupsOf(reasons)).toHaveLength(1)
  expect(groupsOf(reasons.slice(0, 2))[0].pattern.id).toBe(idOf("unknown customer #"))
  expect(selected(reasons, idOf("unknown customer #"))).toEqual(reasons.slice(0, 2))
  expect(selected(reasons, idOf("unknown customer ann@example.org"))).toEqual(reasons.slice(2))
})
