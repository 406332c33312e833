package cli

import (
	"fmt"
	"net"
	"strings"
)

// Interface finds the network interface that --iface names. No name gives nil,
// which leaves the choice to the routing table.
func Interface(name string) (*net.Interface, error) {
	if name == "" {
		return nil, nil
	}
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	return pickInterface(name, all)
}

func pickInterface(name string, all []net.Interface) (*net.Interface, error) {
	var names []string
	for _, iface := range all {
		if iface.Name != name {
			names = append(names, iface.Name)
			continue
		}
		if iface.Flags&net.FlagUp == 0 {
			return nil, fmt.Errorf("interface %s is down; bring it up, or choose another with --iface", name)
		}
		return &iface, nil
	}
	return nil, Usagef("--iface: no interface is named %q; this machine has %s", name, strings.Join(names, ", "))
}
