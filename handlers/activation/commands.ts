import { Tx } from "millrace"
import { isAmong, maintenanceCommands } from "../endless/commands.ts"
import { activations } from "./model.ts"

export default maintenanceCommands(activations, (ids, vendor) =>
  Tx.query((db) => db.update(activations).set({ vendor }).where(isAmong(activations.id, ids)))
)
