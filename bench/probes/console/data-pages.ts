import * as Effect from "effect/Effect"
import type { Servers } from "../../../harness/servers.ts"
import type { Failure } from "../../../src/cli/exit.ts"
import type { Session } from "./session.ts"
import { linkIn, type Time } from "./timing.ts"

const list = "/data/orders"

export const filter = (column: string, op: string, value: string | number): string =>
  String(new URLSearchParams({ column, op, value: String(value) }))

/** Each list must show the rows that plain SQL gives, in the same order. */
export const timeListPages = (
  { sql }: Servers,
  { ask }: Session,
  time: Time,
  rows: number
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const timeList = Effect.fnUntraced(function* (name: string, query: string, clauses: string) {
      const expected = yield* sql.unsafe<{ key: string }>(`SELECT id::text AS key FROM orders ${clauses} LIMIT 50`)
      const lists = { pattern: /href="\/data\/orders\/rows\/(\d+)"/g, items: expected.map(({ key }) => key) }
      yield* time({ name: `List: ${name}`, address: `${list}?${query}`, shows: ["<h1>orders</h1>"], lists })
    })
    // The second page of a filter that starts far down is also a page of the whole list, with no need to walk there.
    const pageAfter = (query: string) =>
      Effect.flatMap(ask(`${list}?${query}`), ({ body }) => linkIn(body, /rel="next" href="[^"]*(page=[\w%=-]+)/))

    yield* time({ name: "Data", address: "/data", shows: ["<h1>Data</h1>", `href="${list}"`, " rows</td>"] })
    yield* timeList("first page", "", "ORDER BY id DESC")
    const deepId = Math.floor(rows / 10)
    yield* timeList(
      "page nine tenths down",
      yield* pageAfter(filter("id", "le", deepId)),
      `WHERE id <= ${deepId} ORDER BY id DESC OFFSET 50`
    )
    for (const [kind, column, middle] of [
      ["indexed time", "placed", "2025-07-01 00:00Z"],
      ["unindexed number", "amount", "5000"],
      ["unindexed text", "reference", "ORD-8"]
    ] as const) {
      const [sort, order] = [`sort=${column}`, `ORDER BY ${column}, id`]
      yield* timeList(`sort by ${kind}`, sort, order)
      yield* timeList(
        `sort by ${kind}, halfway down`,
        `${sort}&${yield* pageAfter(`${sort}&${filter(column, "ge", middle)}`)}`,
        `WHERE ${column} >= '${middle}' ${order} OFFSET 50`
      )
    }
    const timeFilter = (name: string, query: string, condition: string) =>
      timeList(`filter ${name}`, query, `WHERE ${condition} ORDER BY id DESC`)
    const [day, reference] = ["2025-01-02 00:00Z", "ORD-c4ca4238a0b92382"]
    yield* timeFilter("indexed time, one day", filter("placed", "lt", day), `placed < '${day}'`)
    yield* timeFilter("unindexed number, few match", filter("customer", "eq", 7), "customer = 7")
    yield* timeFilter("unindexed text is, one matches", filter("reference", "eq", reference), "id = 1")
    yield* timeFilter("contains, many match", filter("note", "contains", "DOOR 1"), "note LIKE '%door 1%'")
    yield* timeFilter("contains, some match", filter("reference", "contains", "BEEF"), "reference LIKE '%beef%'")
    yield* timeFilter("contains, one matches", filter("reference", "contains", reference.slice(6)), "id = 1")
    yield* timeFilter("starts with, one matches", filter("reference", "starts", reference.slice(0, -2)), "id = 1")
  })
