package cli

// RTSPFlags say how to reach a camera.
type RTSPFlags struct {
	Transport   string `name:"rtsp-transport" help:"Take an RTSP source over udp or tcp. By default UDP is tried first." placeholder:"tcp"`
	Fingerprint string `name:"rtsp-fingerprint" help:"Trust the rtsps:// certificate with this SHA-256, such as a camera's own." placeholder:"HEX"`
	Password    string `name:"rtsp-password" env:"AVSYNC_RTSP_PASSWORD" help:"The password for rtsp://USER@HOST. In the environment, other users cannot see it." placeholder:"TEXT"`
}
