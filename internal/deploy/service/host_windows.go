package service

import (
	"context"

	"golang.org/x/sys/windows/svc"
)

// Host returns what run does. Under the service manager, it reports to that, and ends run's context on request.
func Host(ctx context.Context, run func(context.Context) int) int {
	if managed, _ := svc.IsWindowsService(); !managed {
		return run(ctx)
	}
	if svc.Run("", handler(func(stop <-chan struct{}) int {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go func() {
			<-stop
			cancel()
		}()
		return run(ctx)
	})) != nil {
		return 1
	}
	return 0
}

type handler func(stop <-chan struct{}) int

func (h handler) Execute(_ []string, requests <-chan svc.ChangeRequest, changes chan<- svc.Status) (ownCode bool, code uint32) {
	stop, ended := make(chan struct{}, 1), make(chan int)
	go func() { ended <- h(stop) }()
	changes <- svc.Status{State: svc.Running, Accepts: svc.AcceptStop | svc.AcceptShutdown}
	for {
		select {
		case status := <-ended:
			return status != 0, uint32(status)
		case request := <-requests:
			if request.Cmd == svc.Stop || request.Cmd == svc.Shutdown {
				changes <- svc.Status{State: svc.StopPending} // which accepts no second request
				stop <- struct{}{}
			}
		}
	}
}
