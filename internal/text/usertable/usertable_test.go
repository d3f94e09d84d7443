package usertable

import (
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/text/charset"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestAsSpreadsheetsSaveIt(t *testing.T) {
	for _, saved := range []string{
		"name,ports,note\nann,\"5432, 8080\",café",
		"\ufeffsep=;\r\nNAME;Ports;Note;\r\n\r\n ann ;5432, 8080;café;\r\n;;;\r\n",
		"Team\rnote\tuser_name\tport\rcaf\xe9\tann\xa0\t5432, 8080\r",
	} {
		rows := twtest.Must(Parse(string(charset.Decode([]byte(saved)))))
		if len(rows) != 1 || rows[0] != (Row{Line: rows[0].Line, Name: "ann", Ports: "5432, 8080", Note: "café"}) {
			t.Errorf("%q: got %+v", saved, rows)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("Title\nname;ports;expires\nann;\"1\n2\";7d\n")
	f.Fuzz(func(t *testing.T, saved string) {
		text := string(charset.Decode([]byte(saved)))
		rows, _ := Parse(text)
		for _, row := range rows {
			if row.Line < 2 || row.Line > strings.Count(text, "\n")+1 || strings.Contains(row.Name+row.Note, "\n") {
				t.Fatalf("got %+v", row)
			}
		}
	})
}
