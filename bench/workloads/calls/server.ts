import { createServer } from "node:http"
import { answerTo } from "./workload.ts"

// A process of its own, so that its timers do not wait for a contender or for the benchmark.

const counts = { calls: 0, mostAtOnce: 0 }
let open = 0

const server = createServer(({ url = "" }, response) => {
  if (url === "/counts") return void response.end(JSON.stringify(counts))
  const [, seq, waitMs] = url.split("/")
  counts.calls++
  counts.mostAtOnce = Math.max(counts.mostAtOnce, ++open)
  setTimeout(() => {
    open--
    response.end(answerTo(Number(seq)))
  }, Number(waitMs))
})
// Closing an idle connection could fail a call that is just taking it.
server.keepAliveTimeout = 0
server.listen(0, "127.0.0.1", () => {
  const address = server.address()
  if (typeof address === "object") console.log(`listening|${address?.port}|`)
})
