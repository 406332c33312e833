package ingest

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/avsync/avsync/cmd/internal/rtc"
	"github.com/avsync/avsync/internal/media"
)

func TestAnOfferIsTakenWholeOrNotAtAll(t *testing.T) {
	browser := rtc.Offer{media.Audio: {"G722", media.Opus, media.PCMU}, media.Video: {media.VP8, media.H264}}
	first, err := choose(browser, known)
	if err != nil || len(first) != 2 || first[0].Codec != media.Opus || first[1].Codec != media.VP8 {
		t.Fatalf("%v, %v", first, err)
	}
	if formats, err := choose(rtc.Offer{media.Audio: {media.Opus}}, first); err != nil || len(formats) != 1 {
		t.Errorf("a later publisher with no camera: %v, %v", formats, err)
	}
	for want, tc := range map[string]struct {
		offer rtc.Offer
		among []media.Format
	}{
		"its video must be in VP8 or H264": {rtc.Offer{media.Audio: {media.Opus}, media.Video: {"AV1"}}, known},
		"its video must be in VP8":         {rtc.Offer{media.Audio: {media.Opus}, media.Video: {media.H264}}, first},
		"so receivers expect none":         {browser, first[:1]},
	} {
		if _, err := choose(tc.offer, tc.among); !errors.Is(err, rtc.ErrUnsuitable) || !strings.HasSuffix(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
