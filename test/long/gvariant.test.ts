import { test } from "vitest"
import { checkAgainstGLib } from "../azafea/gvariant-cases.ts"
import { range } from "../support/pipeline.ts"

test.for(range(10))("110,000 random values and mutations are read, or refused, as GLib does (%i)", (round) =>
  checkAgainstGLib(round + 2, 10_000)
)
