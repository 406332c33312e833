package linkstate

import (
	"reflect"
	"testing"
	"time"
)

func TestPathsUseLinksThatBothEndsAdvertise(t *testing.T) {
	m := NewMap(1)
	for origin, links := range map[ID][]Link{
		1: {{2, 10}, {3, 1}, {4, 1}}, 2: {{1, 10}, {3, 2}}, 3: {{1, 4}, {2, 2}},
		4: {{5, 1}}, 5: {{4, 1}}, // 4 has lost its link to 1
	} {
		m.Update(&Advert{Origin: origin, Seq: 5, Links: links})
	}
	if next, distance, _ := m.Path(2); next != 3 || distance != 6 || m.Reaches(4) || m.Reaches(9) {
		t.Errorf("by %d in %d; reaches 4: %v", next, distance, m.Reaches(4))
	}
	if fresh, _ := m.Update(&Advert{Origin: 3, Seq: 4}); fresh {
		t.Error("an old advert was taken")
	}
	_, reshaped := m.Update(&Advert{Origin: 3, Seq: 6, Links: []Link{{1, 40}, {2, 2}}})
	if next, _, _ := m.Path(3); next != 2 || reshaped {
		t.Errorf("after a change of cost: by %d, reshaped %v", next, reshaped)
	}
}

func FuzzAdvert(f *testing.F) {
	f.Add((&Advert{Origin: 7, Seq: 1, Boot: 2, Manager: 3, Links: []Link{{1, time.Millisecond}, {9, time.Second}}}).Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if a, err := ParseAdvert(data); err == nil {
			if again, err := ParseAdvert(a.Append(nil)); err != nil || !reflect.DeepEqual(a, again) {
				t.Errorf("%+v came back as %+v, %v", a, again, err)
			}
		}
	})
}

func TestDescendEndsWhenARegionIsAdvertisedWithinItself(t *testing.T) {
	regions := &Regions{}
	regions.AddRegion(9, Whole)
	regions.AddRelay(1, 9)
	steps := 0
	NewAtlas(1, regions).Descend(Whole, func(*Map) ID {
		if steps++; steps > 2 {
			t.Fatal("it goes round")
		}
		return 9
	})
}

func TestAnAdvertKeepsALaterReleasesFields(t *testing.T) {
	later := append((&Advert{Origin: 7, Links: []Link{{1, time.Millisecond}}}).Append(nil), "more"...)
	if a, err := ParseAdvert(later); err != nil || len(a.Links) != 1 || !reflect.DeepEqual(a.Append(nil), later) {
		t.Errorf("read as %+v, %v", a, err)
	}
}
