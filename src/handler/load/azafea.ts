import { fileURLToPath } from "node:url"

const PREFIX = "azafea.event_processors.endless."

const ported = new Map([
  [`${PREFIX}activation.v1`, "activation"],
  [`${PREFIX}ping.v1`, "ping"],
  [`${PREFIX}metrics.v3`, "metrics"]
])

/** The module of the shipped handler that one of Azafea's dotted names stands for. */
export const portedHandler = (name: string): string | undefined => {
  const folder = ported.get(name)
  return folder && fileURLToPath(new URL(`../../../handlers/${folder}/index.ts`, import.meta.url))
}

/** Whether this names version 2 of Azafea's metrics handler, which has no port. */
export const isUnported = (name: string): boolean => name === `${PREFIX}metrics.v2`

export const portingGuide: string = "Millrace's porting guide, docs/azafea.md"

export const explainUnported = (name: string): string =>
  `Azafea's handler "${name}" is not ported, so the queue is left untouched. See ${portingGuide}`
