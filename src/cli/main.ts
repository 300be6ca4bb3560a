#!/usr/bin/env node
import { readFileSync } from "node:fs"
import { stripVTControlCharacters } from "node:util"
import { explainWrongPeers } from "../handler/load/peers.ts"
import { quickImport } from "../worker/quick-import.ts"
import { helpTopic, splitArguments } from "./arguments.ts"
import { version } from "./version.ts"

/** The build writes help.json. Without it, the parser gives the same text. */
const builtHelp = (topic: string): string | undefined => {
  try {
    const texts: Record<string, string> = JSON.parse(readFileSync(new URL("help.json", import.meta.url), "utf8"))
    return Object.hasOwn(texts, topic) ? texts[topic] : undefined
  } catch {
    return undefined
  }
}

const readyAnswer = (args: ReadonlyArray<string>): string | undefined => {
  const topic = helpTopic(args)
  if (topic !== undefined) return builtHelp(topic)
  const { flags, words } = splitArguments(args)
  return words.length === 0 && flags.includes("--version") ? version : undefined
}

// Process 1, as in a container, would ignore a signal that no command is listening for, instead of ending.
if (process.pid === 1) {
  for (const [signal, code] of Object.entries({ SIGINT: 130, SIGTERM: 143 })) {
    process.on(signal, () => process.listenerCount(signal) === 1 && process.exit(code))
  }
}

// Loading the parser takes most of the start-up time, and help and the version need none.
const answer = readyAnswer(process.argv.slice(2))
if (answer !== undefined) {
  console.log(process.stdout.isTTY && process.stdout.hasColors() ? answer : stripVTControlCharacters(answer))
} else {
  const wrongPeers = explainWrongPeers()
  if (wrongPeers !== undefined) {
    console.error(wrongPeers)
    // As for a wrong config, which a restart does not fix either.
    process.exit(255)
  }
  const { commandLine } = await quickImport<typeof import("./dispatch.ts")>(new URL("./dispatch.js", import.meta.url))
  const { runAndExit } = await import("./exit.ts")
  runAndExit(commandLine(process.argv))
}
