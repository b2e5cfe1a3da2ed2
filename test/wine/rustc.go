// Stands in for Windows' rustc. It answers `-vV`, and has Windows load the backend that it is
// given. If STAND_IN_GATE is set to a path, it then appends its process id to the file PATH-runs,
// and waits until the file PATH-open exists.
package main

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

func check(err error) {
	if err != nil {
		os.Stderr.WriteString("error: " + err.Error() + "\n")
		os.Exit(1)
	}
}

func waitAt(gate string) {
	runs, err := os.OpenFile(gate+"-runs", os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644)
	check(err)
	runs.WriteString(strconv.Itoa(os.Getpid()) + "\n")
	runs.Close()
	for {
		if _, err := os.Stat(gate + "-open"); err == nil {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func main() {
	program, err := os.Executable()
	check(err)
	sysroot := filepath.Dir(filepath.Dir(program))
	for _, arg := range os.Args[1:] {
		backend, found := strings.CutPrefix(arg, "-Zcodegen-backend=")
		if !found {
			continue
		}
		if !strings.Contains(backend, ".") {
			folder := `lib\rustlib\x86_64-pc-windows-msvc\codegen-backends`
			backend = filepath.Join(sysroot, folder, "rustc_codegen_"+backend+".dll")
		}
		_, err := syscall.LoadLibrary(backend)
		check(err)
		if gate := os.Getenv("STAND_IN_GATE"); gate != "" {
			waitAt(gate)
		}
	}
	version, err := os.ReadFile(filepath.Join(sysroot, "version"))
	check(err)
	os.Stdout.Write(version)
}
