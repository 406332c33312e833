package rtc

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pion/sdp/v3"

	"github.com/avsync/avsync/internal/media"
)

// Offer has the codecs of each track that a peer offers, with its favourite first.
type Offer map[media.Kind][]media.Codec

// Need returns [ErrUnsuitable] if there is a track of this kind, and it lacks the codec.
func (o Offer) Need(kind media.Kind, codec media.Codec) error {
	if codecs, ok := o[kind]; ok && !slices.Contains(codecs, codec) {
		return fmt.Errorf("%w: its %s must be in %s", ErrUnsuitable, kind, codec)
	}
	return nil
}

// readOffer reads the offer of a peer that is to send, or else to receive.
func readOffer(session *sdp.SessionDescription, sends bool) (Offer, error) {
	right, wrong := "recvonly", "sendonly"
	if sends {
		right, wrong = wrong, right
	}
	offer := Offer{}
	for _, section := range session.MediaDescriptions {
		kind := media.Kind(section.MediaName.Media)
		switch _, twice := offer[kind]; {
		case kind != media.Audio && kind != media.Video:
			continue
		case twice:
			return nil, fmt.Errorf("%w: it has more than one track of %s", ErrUnsuitable, kind)
		case slices.ContainsFunc(section.Attributes, func(a sdp.Attribute) bool { return a.Key == wrong || a.Key == "inactive" }):
			return nil, fmt.Errorf("%w: its %s must be %s or sendrecv", ErrUnsuitable, kind, right)
		}
		offer[kind] = codecsOf(section)
	}
	if len(offer) == 0 {
		return nil, errors.New("it has no audio or video")
	}
	return offer, nil
}

func codecsOf(section *sdp.MediaDescription) (codecs []media.Codec) {
	names := map[string]media.Codec{"0": media.PCMU, "8": media.PCMA}
	for _, a := range section.Attributes {
		if payloadType, format, _ := strings.Cut(a.Value, " "); a.Key == "rtpmap" {
			name, _, _ := strings.Cut(format, "/")
			names[payloadType] = media.Codec(strings.ToUpper(name))
		}
	}
	for _, payloadType := range section.MediaName.Formats {
		if name := names[payloadType]; name != "" {
			codecs = append(codecs, name)
		}
	}
	return codecs
}
