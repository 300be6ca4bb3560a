import { and, eq, ne, notExists } from "drizzle-orm"
import { alias } from "drizzle-orm/pg-core"
import { Tx } from "millrace"
import { isAmong, normalizeVendors, parseOldImages, type Rename } from "../endless/commands.ts"
import { configurations, pings } from "./model.ts"

const twin = alias(configurations, "twin")

/** A configuration that would equal another hands its pings to that one, and is deleted. */
const renameOrMerge: Rename = (_table, ids, vendor) =>
  Tx.query(async (db) => {
    const chosen = isAmong(configurations.id, ids)
    const isTwin = and(
      eq(twin.image, configurations.image),
      eq(twin.vendor, vendor),
      eq(twin.product, configurations.product),
      eq(twin.dualboot, configurations.dualboot)
    )
    // The chosen rows share one spelling, so renaming cannot make two of them equal.
    await db
      .update(configurations)
      .set({ vendor })
      .where(and(chosen, notExists(db.select().from(twin).where(isTwin))))
    const merges = await db
      .select({ from: configurations.id, to: twin.id })
      .from(configurations)
      .innerJoin(twin, isTwin)
      .where(and(chosen, ne(configurations.vendor, vendor)))
    for (const { from, to } of merges) {
      await db.update(pings).set({ config_id: to }).where(eq(pings.config_id, from))
      await db.delete(configurations).where(eq(configurations.id, from))
    }
  })

export default [normalizeVendors([configurations], renameOrMerge), parseOldImages(configurations, configurations.image)]
