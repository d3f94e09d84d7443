package stripe

import (
	"time"

	"golang.org/x/crypto/ssh"
)

// closeRequest is a server's request, on any of a forward's channels, that the client close it. It has no payload, and
// asks for a reply. A client that knows it closes the channel in place of replying.
//
// A server does not close first, because of how x/crypto/ssh starts a key exchange, which is the client's part. From
// then until the answer has been read, it queues 64 packets and then blocks its writers. Its reader writes too, to answer a
// close, and would then never read that answer.
const closeRequest = "close@tw"

// closeTimeout is how long a client may leave the request unanswered. It is far longer than a key exchange takes.
const closeTimeout = time.Minute

// AskToClose is what a server does in place of closing a channel. It does not block.
func AskToClose(ch ssh.Channel) error {
	go func() {
		timeout := time.AfterFunc(closeTimeout, func() { ch.Close() })
		defer timeout.Stop()
		// A client of the first release replies that it does not know the request. By then it has mostly closed by itself.
		_, _ = ch.SendRequest(closeRequest, true, nil)
		ch.Close()
	}()
	return nil
}

// serveRequests answers the requests of a channel until that is closed.
func serveRequests(ch ssh.Channel, requests <-chan *ssh.Request) {
	for request := range requests {
		if request.Type == closeRequest {
			ch.Close()
			continue
		}
		_ = request.Reply(false, nil) // It fails only on a closed channel.
	}
}
