import * as Effect from "effect/Effect"
import type { Failure } from "../../../src/cli/exit.ts"
import type { Time } from "./timing.ts"

/** The pages of one row. An order picks one of many customers, and a tag belongs to a twentieth of the orders. */
export const timeRowPages = (time: Time): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const [order, reference] = ["/data/orders/rows/1", "ORD-c4ca4238a0b92382"]
    const pickers = ['name="_search.customer"', "Tag 2"]
    yield* time({ name: "Row: show", address: order, shows: [reference, "Tag 2"] })
    yield* time({ name: "Row: add form", address: "/data/orders/new", shows: pickers })
    yield* time({ name: "Row: edit form", address: `${order}/edit`, shows: [reference, ...pickers] })
    yield* time({
      name: "Row: picker search, none match",
      address: `${order}/edit?_search.customer=nobody`,
      shows: [reference, 'value="nobody"']
    })
    yield* time({
      name: "Row: a refused save",
      address: `${order}/edit`,
      fields: { customer: "0" },
      status: 422,
      shows: ["not one of the choices"]
    })
    yield* time({ name: "Row: confirmation to delete", address: `${order}/delete`, shows: ["Delete this row?"] })
    yield* time({ name: "Row: edit form, very many links", address: "/data/tags/rows/2/edit", shows: ["Tag 2"] })
    yield* time({
      name: "Row: picker search of all orders, one matches",
      address: `/data/tags/new?_search.orders=${reference.slice(6)}`,
      shows: [reference]
    })
  })
