package bench

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

var residentPattern = regexp.MustCompile(`VmRSS:\s*(\d+)`)

// residentKiB returns the memory that a process has in RAM.
func residentKiB(b testing.TB, p *twtest.Process) float64 {
	status := twtest.Read(b, fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
	match := residentPattern.FindStringSubmatch(status)
	return twtest.Must(strconv.ParseFloat(match[1], 64))
}

// cpuSeconds returns the processor time that the tunnel's processes and their descendants have used.
func (t tunnel) cpuSeconds() float64 {
	const (
		ticksPerSecond = 100
		initPID        = 1
	)
	stats := readProcessStats()
	var total float64
	for pid, stat := range stats {
		for ancestor := pid; ancestor > initPID; ancestor = stats[ancestor].parent {
			if t.hasProcess(ancestor) {
				total += float64(stat.cpuTicks) / ticksPerSecond
			}
		}
	}
	return total
}

func (t tunnel) hasProcess(pid int) bool {
	return slices.ContainsFunc(t.processes, func(p *twtest.Process) bool { return p.Cmd.Process.Pid == pid })
}

type processStat struct {
	parent   int
	cpuTicks int
}

// readProcessStats returns every process of the machine by its ID.
func readProcessStats() map[int]processStat {
	// These index the fields of /proc/PID/stat that follow the command's name, which is in parentheses.
	const (
		parentField     = 1
		userTimeField   = 11
		systemTimeField = 12
	)
	stats := make(map[int]processStat)
	for _, file := range twtest.Must(filepath.Glob("/proc/[0-9]*/stat")) {
		text, err := os.ReadFile(file)
		if err != nil {
			continue // The process has exited.
		}
		afterName := text[bytes.LastIndexByte(text, ')')+1:]
		fields := strings.Fields(string(afterName))
		pid := mustAtoi(filepath.Base(filepath.Dir(file)))
		stats[pid] = processStat{
			parent:   mustAtoi(fields[parentField]),
			cpuTicks: mustAtoi(fields[userTimeField]) + mustAtoi(fields[systemTimeField]),
		}
	}
	return stats
}

func mustAtoi(text string) int {
	return twtest.Must(strconv.Atoi(text))
}
