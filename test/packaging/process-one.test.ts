import { once } from "node:events"
import { type AddressInfo, createServer } from "node:net"
import { expect, onTestFinished, test } from "vitest"
import { millrace, project } from "../support/cli.ts"

// A namespace of its own needs privileges, so the command is only told that it is process 1.
const NODE_OPTIONS = "--import=data:text/javascript,Object.defineProperty(process,'pid',{value:1})"

test("as process 1, a command that listens for no signal exits on SIGTERM by itself", async () => {
  const silent = createServer((socket) => socket.on("error", () => {})).listen(0, "127.0.0.1")
  onTestFinished(() => void silent.close())
  await once(silent, "listening")
  // Only a server on a pipe has a string for an address.
  const { port } = silent.address() as AddressInfo
  const env = { NODE_OPTIONS, DATABASE_URL: `postgresql://user@127.0.0.1:${port}/none` }
  const command = millrace(["initdb"], {
    cwd: project({ "millrace.toml": 'queues.q.handler = "./node_modules/millrace/handlers/jsonl"' }),
    env
  })
  await once(silent, "connection")
  command.kill("SIGTERM")
  expect(await command.exited).toEqual({ code: 143, signal: null })
})
