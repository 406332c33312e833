//go:build !speex || !cgo

package replay

func speexPolicies() []Policy { return nil }
