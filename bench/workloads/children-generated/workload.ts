import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { ordersBy } from "../children/workload.ts"

export const childrenGenerated: Workload = {
  ...ordersBy("number"),
  handler: fileURLToPath(new URL("handler.ts", import.meta.url))
}
